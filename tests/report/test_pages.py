from dataclasses import replace

import pandas as pd
import pytest

import calib


@pytest.mark.parametrize("width", [375, 1280])
def test_the_report_needs_no_other_file_and_fits_the_screen(morocco, tmp_path, browser, width):
    calib.write_report(morocco, tmp_path)
    page, requests = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    text = page.inner_text("body")
    assert f"{morocco.r0.value:.2f}" in text[:400] and morocco.series.provenance.credit in text


def test_users_text_stays_text_and_repairs_are_listed(outbreak, tmp_path, browser):
    name = "=<i>North</i> $\\frac$ & Co"
    series = outbreak()
    cases = series.cases.copy()
    cases[60] = -25
    fit = calib.fit(replace(series, name=name, cases=cases), uncertainty="quick")
    calib.write_report(fit, tmp_path)
    calib.write_report(calib.predict(fit), tmp_path)
    page = browser.new_page()
    page.goto((tmp_path / "report.html").as_uri())
    assert page.inner_text("h1") == name
    assert fit.observations.repairs[0] in page.inner_text("body")
    assert set(pd.read_csv(tmp_path / "forecast.csv")["location"]) == {"'" + name}


@pytest.mark.parametrize(("kind", "mark"), [("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_figures_export_for_a_paper(morocco, tmp_path, kind, mark):
    written = {path.name for path in calib.write_report(morocco, tmp_path, kind)}
    assert {"fit.png", "fit.csv", "result.json", "report.html", f"alpha_profile.{kind}"} <= written
    assert (tmp_path / f"fit.{kind}").read_bytes().startswith(mark)


def test_plots_take_and_return_axes(morocco):
    from matplotlib.figure import Figure

    for thing in (
        morocco,
        morocco.series,
        morocco.model,
        morocco.simulate(),
        calib.predict(morocco),
    ):
        ax = Figure().add_subplot()
        assert thing.plot(ax) is ax and ax.has_data()
        assert "<table" in thing._repr_html_() and len(thing.to_frame())
