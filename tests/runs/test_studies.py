from pathlib import Path

import pandas as pd
import pytest

from calib.runs.pipeline import read_pipeline
from calib.runs.study import run_study

PAPERS = Path(__file__).parents[2] / "pipelines" / "papers"


def table_without_fits(paper, out):
    pipeline = read_pipeline(PAPERS / f"{paper}.toml", {})
    values = [value for value in pipeline.study.values if value.fit is None]
    study = pipeline.study.model_copy(update={"fits": [], "figures": [], "values": values})
    return run_study(pipeline, study, out, 1, None)[0]


def test_alla_hamous_table_3(tmp_path):
    ours = [float(row[2]) for row in table_without_fits("alla-hamou-2021", tmp_path)]
    assert ours == pytest.approx([2.1413, 1.5923, 1.2673, 0.9000, 0.6977, 0.5697], abs=1.5e-4)


def test_a_value_that_does_not_match_is_reported_so(tmp_path):
    assert table_without_fits("khan-2021", tmp_path)[0][1:4] == ["1.32", "1.0986", "no"]
    assert table_without_fits("alzahrani-2021", tmp_path)[0][1:4] == ["1.63", "1.6300", "yes"]


def test_a_study_writes_figures_fits_and_its_table(command, tmp_path):
    extra = (
        '[[study.fits]]\nname = "Qatar"\ncountry = "qatar"\nalpha = 1\n'
        '[[study.values]]\nname = "=R2"\npublished = "-"\nmeasure = "r2_daily"\nfit = "Qatar"\n'
    )
    (tmp_path / "study.toml").write_text((PAPERS / "ahmad-2022.toml").read_text() + extra)
    command("run", tmp_path / "study.toml", "--out", tmp_path)
    table = pd.read_csv(tmp_path / "table.csv")
    assert table["Ours"][0] == "none" and float(table["Ours"].iloc[-1]) > 0.8
    assert table["Quantity"].iloc[-1] == "'=R2"
    assert len(list(tmp_path.glob("figures/*/trajectories.png"))) == 2
