import pytest

LINEAR = """name = "linear"
states = ["X", "T"]

[parameters]
decay = 0.0
growth = 0.0
clock = 0.0
push = 0.0

[initial]
X = 1

[[flows]]
from = "X"
rate = "decay * X"

[[flows]]
to = "X"
rate = "growth * X + push * T**4"

[[flows]]
to = "T"
rate = "clock"
"""


@pytest.fixture(scope="session")
def linear(tmp_path_factory):
    """D X = (growth - decay) X, plus an optional push from T, where D T = clock."""
    path = tmp_path_factory.mktemp("models") / "linear.toml"
    path.write_text(LINEAR)
    return path
