"""Fit the first wave of every country in a WHO file, and measure the refit as it scales.

python benchmarks/countries.py WHO_DAILY_FILE
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil

import calib
from calib.cases import load_all


def refit(data: str, out: Path, countries: str, jobs: int) -> tuple[float, list[float], str]:
    """Return the seconds taken, the memory of all processes over time, and the closing line."""
    pipeline = out.with_suffix(".toml")
    pipeline.write_text('countries = "all"\n')
    options = ["--data", data, "--out", out, "--countries", countries, "--jobs", str(jobs)]
    with out.with_suffix(".log").open("w+") as log:
        began, megabytes = time.perf_counter(), []
        run = psutil.Popen(
            [sys.executable, "-m", "calib", "run", pipeline, *options],
            stdout=log,
            stderr=subprocess.DEVNULL,
        )
        while run.poll() is None:
            try:
                megabytes.append(sum(p.memory_info().rss for p in [run, *run.children()]) / 1e6)
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.25)
        log.seek(0)
        return time.perf_counter() - began, megabytes, log.read().splitlines()[-1]


def survey(out: Path, large: set[str]) -> None:
    results = [json.loads(path.read_text()) for path in out.glob("*/result.json")]
    table = pd.json_normalize([result for result in results if result["country"] in large])
    odd = table[~table["r0.value"].between(1, 8)]
    warned = odd["warnings"].map(lambda texts: any("implausible" in text for text in texts))
    rejected = table[table["alpha_test.p_value"] < 0.05]
    print(f"Countries with over 1,000 cases: {len(large)}; converged: {table['converged'].sum()}")
    for name in ("goodness.r2_daily", "goodness.r2_weekly", "r0.value"):
        print(f"Quartiles of {name}: {table[name].quantile([0.25, 0.5, 0.75]).round(2).tolist()}")
    print(f"R0 outside 1 to 8: {len(odd)}, of which warned: {warned.sum()}")
    print(f"Varying transmission chosen: {(table['transmission'] == 'varying').sum()}")
    print(f"α not identified: {(table['alpha.status'] == 'not identified').sum()}")
    print(f"α = 1 rejected: {rejected['transmission'].value_counts().to_dict()}")


def main() -> None:
    data = sys.argv[1]
    every = [s for s in load_all(data=data) if isinstance(s, calib.CaseSeries)]
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        refit(data, root / "warm", "MAR", 1)
        seconds, megabytes, line = refit(data, root / "two", "all", 2)
        quarters = [
            max(megabytes[len(megabytes) * q // 4 : len(megabytes) * (q + 1) // 4])
            for q in range(4)
        ]
        print(f"Two processes: {line}, in {seconds:.0f} s")
        print(f"Peak MB of all processes, by quarter of the run: {[round(q) for q in quarters]}")
        survey(root / "two", {s.name for s in every if s.cases.sum() > 1000})
        again, _, line = refit(data, root / "two", "all", 2)
        print(f"Again at once: {line}, in {again:.0f} s", flush=True)
        some = ",".join([s.code for s in every if s.code and s.cases.sum() > 1000][::4])
        (one, _, line), (two, _, _) = (refit(data, root / f"jobs-{n}", some, n) for n in (1, 2))
        print(f"{line}: {one:.0f} s on one process, {two:.0f} s on two, ratio {one / two:.2f}")


if __name__ == "__main__":
    main()
