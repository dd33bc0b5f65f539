import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Tests never touch the user's cache or the real sources. Kernels stay compiled between runs.
os.environ["CALIB_CACHE"] = str(ROOT / ".test_cache")
os.environ["CALIB_WHO_URL"] = os.environ["CALIB_OWID_URL"] = "file:///no-source-in-tests"
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def samples():
    """The folder of real third-party files; tests that need it skip without it."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the sample files are not beside this checkout")
    return folder
