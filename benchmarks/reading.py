"""Time and memory of reading a file in OWID's layout: `python benchmarks/reading.py`.

Generates a 180 MB file and one with a tenth of its rows, and loads each in a process of its own.
Exits with 1 if memory passes 500 MB or time grows clearly faster than the rows.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pycountry

COUNTRIES = 249
DAYS = 2250
COLUMNS = 61
MEMORY_MB = 500
WORST_RATIO = 13

MEASURE = """
import json, resource, sys, time
from calib.cases import load
began = time.process_time()
total = load(sys.argv[2], data=sys.argv[1]).cases.sum()
seconds = time.process_time() - began
unit = 1 if sys.platform == "darwin" else 1024
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
print(json.dumps({"seconds": seconds, "megabytes": peak / 1e6, "total": total}))
"""


def generate(path: Path, days: int) -> dict[str, int]:
    """Write the file and return each country's total."""
    random = np.random.default_rng(0)
    dates = (np.datetime64("2020-01-01") + np.arange(days)).astype(str)
    titles = "country,date,total_cases,new_cases,total_deaths,new_deaths,code,population"
    spare = COLUMNS - len(titles.split(","))
    totals = {}
    with path.open("w", encoding="utf-8") as file:
        file.write(titles + "".join(f",indicator_{i}" for i in range(spare)) + "\n")
        for country in list(pycountry.countries)[:COUNTRIES]:
            cases, deaths = random.integers(0, 50_000, days), random.integers(0, 500, days)
            rest = ",".join(
                f"{x:.3f}" if i % 2 else "" for i, x in enumerate(random.uniform(0, 3000, spare))
            )
            tail = f"{country.alpha_3},{random.integers(10**5, 10**8)},{rest}\n"
            for row in zip(dates, cases.cumsum(), cases, deaths.cumsum(), deaths, strict=True):
                file.write('"{}",{},{}.0,{}.0,{}.0,{}.0,{}'.format(country.name, *row, tail))
            totals[country.alpha_3] = int(cases.sum())
    return totals


def measure(path: Path, code: str, total: int) -> dict[str, float]:
    """Load one country in a new process, and check the answer."""
    environment = os.environ | {"CALIB_CACHE": str(path.parent / "cache")}
    command = [sys.executable, "-c", MEASURE, str(path), code]
    result = json.loads(subprocess.check_output(command, env=environment))
    if result["total"] != total:
        raise SystemExit(f"{code}: read {result['total']} cases, but wrote {total}")
    return result


def main() -> int:
    firsts = []
    print(f"{'rows':>8} {'file MB':>8} {'first s':>8} {'peak MB':>8} {'next s':>8} {'peak MB':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for days in (DAYS // 10, DAYS):
            path = Path(folder) / f"compact-{days}.csv"
            totals = generate(path, days)
            first, later = (measure(path, code, totals[code]) for code in ("MAR", "QAT"))
            firsts.append(first)
            print(
                f"{days * len(totals):8,} {path.stat().st_size / 1e6:8.0f} "
                f"{first['seconds']:8.2f} {first['megabytes']:8.0f} "
                f"{later['seconds']:8.2f} {later['megabytes']:8.0f}"
            )
    ratio = firsts[1]["seconds"] / firsts[0]["seconds"]
    print(f"Ten times the rows took {ratio:.1f} times the processor time.")
    return int(ratio > WORST_RATIO or firsts[1]["megabytes"] > MEMORY_MB)


if __name__ == "__main__":
    sys.exit(main())
