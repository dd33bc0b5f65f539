import numpy as np
import pytest

from calib.cases import CaseSeries, Provenance


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """An empty cache for each test."""
    monkeypatch.setenv("CALIB_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file and return its path."""

    def write(content, name="cases.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def daily():
    """Make a series with one count a day from 2021-01-01."""

    def daily(cases, deaths=None, name="Test", code=None, **more):
        dates = np.datetime64("2021-01-01") + np.arange(len(cases))
        provenance = Provenance("file", "file", "0" * 64)
        days = np.ones(len(cases), int)
        return CaseSeries(name, code, 1e6, dates, days, cases, deaths, provenance, **more)

    return daily
