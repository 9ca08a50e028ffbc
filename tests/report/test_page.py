import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest

from drift_nb import BayesDrift, Drift, assess, read_trial
from drift_nb.evaluation.runner import Execution
from drift_nb.report.page import report_html
from drift_nb.report.patient import patient_html
from drift_nb.simulation.clinical import Clinic, simulate_clinic

MARKUP = "<b id=loud>drug</b> & $x^$"
HERE = Execution(workers=1, progress=False)
PHONE, LAPTOP = {"width": 375, "height": 667}, {"width": 1280, "height": 720}


def shuffled_arms(embarc):
    """The paper's fit to a trial with no effect, and with markup in every kind of label."""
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
    return assess(Drift(4).fit(trial), trial, 19, execution=HERE), trial


def planted_tree(_):
    """BayesDrift on three arms, with a number and a category that moderate, and drop-outs."""
    effects = np.zeros((2, 3, 3))
    effects[0, 2], effects[1, 0], effects[1, 1] = 0.5, 0.2, 0.8
    drawn = simulate_clinic(Clinic(effects, n_people=900, step=True), np.random.default_rng(0))
    frame = drawn.frame.assign(
        arm=drawn.frame["arm"].replace("B", MARKUP), id=[f"person-{at}" for at in range(900)]
    )
    frame['<i>age" onload="x'] = np.ceil(50 + 12 * frame["x1"])
    frame["region"] = np.where(frame["x2"] > 0, "<i>north</i>", "south")
    frame.loc[:29, "y1":"geo"] = np.nan
    changes = {"arms": ["A", MARKUP], "covariates": ["<i>age*", "region"], "id": "id"}
    trial = replace(drawn, frame=frame).trial(**changes)
    fit = BayesDrift(3).fit(trial).named(["<i>mood</i>", 'sleep" onload="x', "calm $^$"])
    return assess(fit, trial, execution=HERE), trial


@pytest.fixture(scope="module", params=[shuffled_arms, planted_tree])
def analysis(request, embarc):
    fit, trial = request.param(embarc)
    return replace(fit, description=replace(fit.description, source="<i>trial</i>.csv")), trial


def opened(browser, folder, html):
    """The page, in a browser that is offline and that must ask for nothing else."""
    path, page, requests = folder / "page.html", browser.new_page(offline=True), []
    path.write_text(html, "utf-8")
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert {url for url in requests if not url.startswith("data:")} == {path.as_uri()}
    return page


@pytest.fixture(scope="module")
def report(browser, analysis, tmp_path_factory):
    return opened(browser, tmp_path_factory.mktemp("report"), report_html(*analysis))


@pytest.fixture(scope="module")
def profile(browser, analysis, tmp_path_factory):
    fit, trial = analysis
    html = patient_html(fit, trial.patients.take(np.array([40])))
    return opened(browser, tmp_path_factory.mktemp("profile"), html)


@pytest.fixture(params=["report", "profile"])
def page(request, report, profile):
    return {"report": report, "profile": profile}[request.param]


@pytest.fixture
def printed(require, tmp_path):
    require(shutil.which("pdftotext"), "pdftotext is not on PATH")

    def pages(page):
        page.pdf(path=tmp_path / "page.pdf", format="Letter")
        text = subprocess.check_output(["pdftotext", "-raw", tmp_path / "page.pdf", "-"], text=True)
        return [" ".join(sheet.split()) for sheet in text.split("\f")[:-1]]

    return pages


def test_the_sections_are_in_the_order_of_a_trial_paper(report):
    assert report.locator("h2").all_text_contents() == [
        *("The answer", "The trial", "The domains", "Who benefits"),
        *("How far to trust it", "For the statistician"),
    ]


def test_every_picture_loads_and_every_drawing_is_described(page):
    images = page.evaluate("[...document.images].map(image => [image.naturalWidth, image.alt])")
    assert images or page.locator("svg[role=img]").count() > 40
    assert all(width > 0 and len(alt) > 40 for width, alt in images)
    assert page.locator("svg:not([aria-hidden=true], [role=img][aria-label])").count() == 0


def test_users_text_stays_text(page):
    assert MARKUP in page.locator("h1").inner_text()
    assert page.locator("b, i, script, [onload], #loud").count() == 0
    assert "<i>trial</i>.csv" in page.inner_text("header")


def test_no_option_or_term_of_art_comes_before_the_statisticians_section(page):
    sections = page.locator("section:not(#statistician)")
    terms = r"--[a-z]|`|GEO|DRIFT|loading|maximin|posterior|covariate|anchor|null loss|\bnan\b"
    assert re.findall(terms, " ".join(sections.all_inner_texts())) == []
    assert sections.locator("code").count() == 0


def test_it_names_its_input_and_no_participant(report, analysis):
    text = report.inner_text("body")
    assert "SHA-256" in text
    assert not any(name in text for name in analysis[1].patients.ids)


@pytest.mark.parametrize(("media", "width"), [("screen", 320), ("screen", 700), ("print", 680)])
def test_nothing_runs_off_a_phone_or_a_sheet_of_paper(page, media, width):
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 800})
    overflow = page.evaluate("document.documentElement.scrollWidth") - width
    page.emulate_media(media="null")
    assert overflow <= 0


@pytest.mark.parametrize("screen", [PHONE, LAPTOP])
def test_the_advice_and_its_counts_are_on_the_first_screen(report, screen):
    report.set_viewport_size(screen)
    counts = report.locator(".counts").bounding_box()
    assert report.locator(".lede").bounding_box()["y"] < counts["y"]
    assert counts["y"] + counts["height"] < screen["height"]


def test_the_whole_answer_is_the_first_printed_page(report, analysis, printed):
    first, second, *_ = printed(report)
    assert analysis[0].evidence.verdict.sentence[:40] in first
    assert "The average effect" in first
    assert second.removeprefix("2 ").startswith("The trial")


def test_a_profile_is_one_printed_page(profile, printed):
    assert len(printed(profile)) == 1


@pytest.mark.parametrize("screen", [PHONE, LAPTOP])
def test_each_dot_of_a_forest_plot_is_on_the_side_that_its_number_says(report, screen):
    report.set_viewport_size(screen)
    rows = report.evaluate(
        """[...document.querySelectorAll(".forest circle")].map(dot => {
            const middle = mark => { const box = mark.getBoundingClientRect();
                                     return box.x + box.width / 2; };
            const zero = dot.closest("table").querySelector("svg[role=img] .zero");
            return [middle(dot) - middle(zero), dot.closest("tr").lastElementChild.innerText];
        })"""
    )
    clear = [(offset > 0, text[0] == "+") for offset, text in rows if abs(offset) > 2]
    assert len(clear) > 30
    assert all(to_the_right == is_positive for to_the_right, is_positive in clear)
