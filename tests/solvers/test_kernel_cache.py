import os
from concurrent.futures import ThreadPoolExecutor


def test_a_kernel_compiles_once_and_heals_when_damaged(command, tmp_path):
    env = os.environ | {"CALIB_CACHE": str(tmp_path), "PYTHONPROFILEIMPORTTIME": "1"}

    def simulate(_=None):
        return command("simulate", "sir", "--days", "5", "--alpha", "0.9", env=env)

    def compiled():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nb?")}

    with ThreadPoolExecutor() as pool:
        first, second = pool.map(simulate, range(2))
    assert first.stdout == second.stdout
    assert (first.stderr + second.stderr).count("Compiling") == 1

    before = compiled()
    warm = simulate()
    assert before and compiled() == before
    assert "Compiling" not in warm.stderr and "sympy" not in warm.stderr

    for path in before:
        path.write_bytes(path.read_bytes()[:100])
    assert simulate().stdout == first.stdout
