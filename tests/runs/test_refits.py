import json
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import pandas as pd
import pytest

import calib

ROOT = Path(__file__).parents[2]
SIX = 'countries = "all"\noffline = true\nend = 2020-05-31\nuncertainty = "quick"\n'


@pytest.fixture
def pipeline(tmp_path):
    def write(text=SIX):
        (tmp_path / "refit.toml").write_text(text)
        return tmp_path / "refit.toml"

    return write


@pytest.fixture
def history(command):
    return lambda out: json.loads(command("history", "--out", out, "--json").stdout)


def launch(*arguments):
    return subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )


def stored(out):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{out}/history.sqlite?mode=ro", uri=True)) as db,
    ):
        return db.execute("SELECT id, country, finished FROM fits").fetchall()
    return []


def wait_until(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("the condition never came true")


def test_the_shipped_pipeline_and_an_idle_second_run(command, history, tmp_path):
    arguments = ("run", ROOT / "pipelines" / "refit.toml", "--offline", "--out", tmp_path)
    assert "6 fitted, 0 unchanged, 0 failed" in command(*arguments).stdout
    before = (tmp_path / "qatar" / "result.json").read_text()
    shutil.rmtree(tmp_path / "qatar")
    assert "0 fitted, 6 unchanged, 0 failed" in command(*arguments).stdout
    assert (tmp_path / "qatar" / "result.json").read_text() == before
    assert (tmp_path / "qatar" / "forecast.csv").is_file()
    rows = history(tmp_path)
    assert len(rows) == 6 and all(isinstance(row["r0"], float) for row in rows)
    none_failed = command("history", "--out", tmp_path, "--failed", "--csv").stdout
    assert none_failed.splitlines() == ["id,run,country,finished,problem,data_sha256"]


def test_changes_failures_and_the_index_page(command, history, pipeline, tmp_path, browser):
    table = pd.read_csv(ROOT / "data" / "first_wave_2020.csv")
    file, out = (
        pipeline('countries = ["qatar", "atlantis", "PAK"]\ndata = "c.csv"\nstart = 2020-03-01\n'),
        tmp_path / "out",
    )
    table[table["date"] <= "2020-05-10"].to_csv(tmp_path / "c.csv", index=False)
    first = command("run", file, "--out", out, "--jobs", 1, expect=1)
    assert "2 fitted, 0 unchanged, 1 failed" in first.stdout and "atlantis" in first.stderr

    table.loc[(table["country"] == "QAT") & (table["date"] == "2020-05-01"), "cases"] += 40
    table[table["date"] <= table["country"].map({"QAT": "2020-07-15"}).fillna("2020-05-10")].to_csv(
        tmp_path / "c.csv", index=False
    )
    assert "1 fitted, 1 unchanged" in command("run", file, "--out", out, expect=1).stdout
    refitted, last = calib.Fit.load(out / "qatar"), history(out)[-1]
    assert refitted.point.warm_start is not None
    command("history", "--out", out, "--repeat", last["id"])
    assert calib.Fit.load(out / f"repeat_{last['id']}").r0 == refitted.r0

    page = browser.new_page(viewport={"width": 375, "height": 700})
    page.on("pageerror", lambda error: pytest.fail(str(error)))
    page.goto((out / "index.html").as_uri())
    text = page.inner_text("body")
    assert (
        "R crossed 1: it fell" in text
        and "by +40 cases" in text
        and "No new fit for: atlantis" in text
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    page.click("thead >> text=Current R")
    assert page.locator("tbody tr").first.inner_text().startswith("Pakistan")
    page.fill("#filter", "qat")
    assert page.locator("tbody tr:visible").count() == 1
    assert page.locator("tbody tr:visible polyline").count() == 3
    page.click("tbody >> text=Qatar")
    assert page.inner_text("h1") == "Qatar"


def test_a_killed_run_loses_nothing_and_resumes(command, history, pipeline, tmp_path):
    import psutil

    out = tmp_path / "out"
    run = launch("calib", "run", pipeline(), "--out", out, "--jobs", 2)
    wait_until(lambda: stored(out))
    workers = psutil.Process(run.pid).children()
    run.kill()
    run.communicate()
    assert not [p for p in psutil.wait_procs(workers, timeout=60)[1] if p.status() != "zombie"]
    kept = stored(out)
    assert 0 < len(kept) < 6
    assert (
        f"{6 - len(kept)} fitted, {len(kept)} unchanged"
        in command("run", pipeline(), "--out", out).stdout
    )
    assert stored(out)[: len(kept)] == kept
    assert len({row["country"] for row in history(out)}) == len(stored(out)) == 6
    assert len(list(out.glob("*/report.html"))) == 6


def test_two_runs_at_once_fit_each_country_once(pipeline, tmp_path):
    runs = [
        launch("calib", "run", file, "--out", tmp_path / "out", "--jobs", 1)
        for file in [pipeline()] * 2
    ]
    summaries = sorted(run.communicate()[0].splitlines()[-1] for run in runs)
    assert [run.returncode for run in runs] == [0, 0]
    assert summaries == ["0 fitted, 6 unchanged, 0 failed", "6 fitted, 0 unchanged, 0 failed"]
    assert len(stored(tmp_path / "out")) == 6


def test_a_cluster_that_loses_a_worker_gives_the_local_numbers(
    command, history, pipeline, tmp_path
):
    contact, out = tmp_path / "scheduler.json", tmp_path / "cluster"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    cluster = [launch("dask", "scheduler", *local, "--port", 0, "--scheduler-file", contact)]
    try:
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        cluster += [launch("dask", "worker", address, *local, "--nthreads", 1, "--no-nanny")]
        cluster += [launch("calib", "run", pipeline(), "--out", out, "--scheduler", address)]
        wait_until(lambda: stored(out))
        cluster[1].kill()
        assert len(stored(out)) < 6
        cluster += [launch("dask", "worker", address, *local, "--nthreads", 2, "--no-nanny")]
        assert "6 fitted" in cluster[2].communicate(timeout=300)[0]
    finally:
        for process in cluster:
            process.kill()
            process.communicate()
    command("run", pipeline(), "--out", tmp_path / "local")
    numbers = [
        sorted((r["country"], r["r0"], r["r0_high"]) for r in history(o))
        for o in (out, tmp_path / "local")
    ]
    assert numbers[0] == numbers[1] and len(numbers[0]) == 6


def test_a_local_worker_that_dies_costs_only_its_own_task():
    from calib.runs.workers import run_tasks

    tasks = [signal.SIGCHLD, signal.SIGKILL, *[signal.SIGCHLD] * 6]
    outcomes = list(run_tasks(signal.raise_signal, tasks, jobs=2))
    assert len(outcomes) == 8
    assert [task for task, outcome in outcomes if outcome is not None] == [signal.SIGKILL]


def test_a_history_in_format_1_opens_and_a_newer_one_is_refused(command, history, tmp_path):
    shutil.copy(Path(__file__).parent / "format-1.sqlite", tmp_path / "history.sqlite")
    (row,) = history(tmp_path)
    command("history", "--out", tmp_path, "--export", row["id"])
    assert calib.Fit.load(tmp_path / f"fit_{row['id']}").r0.value == row["r0"]
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    assert "format 99" in command("history", "--out", tmp_path, expect=2).stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            'countries = "qatar"\nmodle = "sir"',
            'line 2: there is no key "modle" here. Did you mean "model"',
        ),
        ('countries = "qatar"\noperator = "abd"', "line 2: --operator"),
        ('countries = "qatar"\nlast = 30\nstart = 2020-03-01', "not both"),
        ('countries = "all"\nstart = 2020-07-01\nend = 2020-05-01', "line 2: start .* is after"),
        ('countries = "all"\nend = "2020-13-45"', "line 2: .* not a date"),
        ('data = "nope.csv"', "no file nope.csv"),
        ("format = 3", "Upgrade"),
        ("seed = 1", "name the countries"),
    ],
)
def test_mistakes_in_a_pipeline(pipeline, text, cause):
    from calib.runs.pipeline import read_pipeline

    with pytest.raises(calib.InputError, match=cause):
        read_pipeline(pipeline(text), {})


def test_keys_can_be_spelled_as_flags(pipeline):
    from calib.runs.pipeline import read_pipeline

    text = 'country = "qatar"\nno-priors = true\nset = { beta = 1 }\nmin-alpha = 0.7'
    assert read_pipeline(pipeline(text), {}).keywords() == {
        "priors": False,
        "parameters": {"beta": 1},
        "min_alpha": 0.7,
    }
