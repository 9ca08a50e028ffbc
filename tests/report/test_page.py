from dataclasses import replace

import numpy as np
import pytest

from drift_nb import Drift, assess, read_trial
from drift_nb.evaluation.runner import Execution
from drift_nb.report.page import report_html

MARKUP = "<b id=loud>drug</b> & $x^$"


@pytest.fixture(scope="module")
def report(embarc, tmp_path_factory):
    """The report on a trial with shuffled arms, and with markup in every kind of label."""
    roles, arm = embarc.trial().roles, np.random.default_rng(0).permutation(embarc.frame["arm"])
    frame = embarc.frame.assign(arm=np.where(arm == "drug", MARKUP, "placebo"))
    frame.columns = [f"{name} <i>$^$" if "_" in name else name for name in frame]
    frame = frame.rename(columns={"age": "<i>age</i> $^$"})
    roles = roles | {
        "treated": MARKUP,
        "geo": {"cgi_response <i>$^$": "higher"},
        "covariates": ["<i>age*", "sex", "flanker"],
        "external": {"cast_*": "lower"},
    }
    trial = read_trial(frame, **roles)
    trial = replace(trial, source=replace(trial.source, name="<i>trial</i>.csv"))
    fit = assess(Drift().fit(trial), trial, 19, execution=Execution(workers=1))
    path = tmp_path_factory.mktemp("report") / "report.html"
    path.write_text(report_html(fit, trial), "utf-8")
    return path


@pytest.fixture
def page(browser, report):
    page, requests = browser.new_page(offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    assert {url for url in requests if not url.startswith("data:")} == {report.as_uri()}
    yield page
    page.close()


def test_it_opens_offline_with_every_figure(page):
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 8
    assert min(widths) > 0


def test_it_says_first_that_the_data_support_no_individual_rule(page):
    assert page.locator("li").first.inner_text().startswith("The data support no individual rule")
    assert page.locator("h2").all_inner_texts()[0] == "What was found"


def test_users_text_stays_text(page):
    assert MARKUP in page.locator("h1").inner_text()
    assert page.locator("b, i, script").count() == 0
    assert "<i>trial</i>.csv" in page.inner_text("body")


def test_it_names_its_input_and_no_participant(page, embarc):
    text = page.inner_text("body")
    assert "SHA-256" in text
    assert not any(name in text for name in embarc.frame["id"])


@pytest.mark.parametrize(("media", "width"), [("screen", 375), ("print", 700)])
def test_nothing_runs_off_a_phone_or_a_sheet_of_paper(page, media, width):
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= width
