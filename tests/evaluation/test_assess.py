import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from drift_nb import Drift, DriftError, assess, load, read_trial
from drift_nb.effects.per_arm import PerArm
from drift_nb.evaluation.bootstrap import bootstrap, resample
from drift_nb.evaluation.runner import Execution
from drift_nb.model.evidence import percentile_interval
from drift_nb.report.evidence_plots import plot_intervals, plot_worst_outcomes
from drift_nb.simulation.simulator import Design, simulate

HERE = Execution(workers=1, progress=False)
DESIGN = Design(n_people=200, n_items=12, n_external=0)
MODEL = Drift(3, radius=0.5, measurement="marginal")


def read(frame, treated="treated", control="control", **roles):
    roles = {"items": {"y*": "higher"}, "geo": {"geo": "higher"}, "covariates": "x*"} | roles
    return read_trial(frame, treatment="arm", treated=treated, control=control, **roles)


def assessed(trial, model=MODEL):
    return assess(model.fit(trial), trial, 19, execution=HERE)


@pytest.fixture(scope="module")
def frame():
    return simulate(DESIGN, np.random.default_rng(0)).frame


@pytest.fixture(scope="module")
def fit(frame):
    return assessed(read(frame))


def test_swapping_the_arms_mirrors_the_evidence(frame, fit):
    swapped = assessed(read(frame, "control", "treated"))
    ours, theirs = fit.evidence, swapped.evidence
    limits, mirrored = (
        each.effect_interval(frame, of="score").to_numpy() for each in (fit, swapped)
    )
    np.testing.assert_allclose(mirrored, -limits[:, ::-1], atol=1e-3)
    np.testing.assert_allclose(swapped.agreement(frame), fit.agreement(frame))
    np.testing.assert_allclose(
        theirs.value.means, ours.value.means[[0, 1, 2, 3, 4, 5, 7, 6, 8]], atol=1e-9
    )
    assert theirs.tests == ours.tests
    assert theirs.verdict.supports == ours.verdict.supports == "individual rule"


def test_saved_evidence_gives_the_same_answers_and_holds_no_rows(frame, fit, tmp_path):
    fit.save(tmp_path / "model.drift")
    loaded = load(tmp_path / "model.drift")
    pd.testing.assert_frame_equal(loaded.effect_interval(frame), fit.effect_interval(frame))
    pd.testing.assert_frame_equal(loaded.evidence.value.frame(), fit.evidence.value.frame())
    assert fit.evidence.verdict.sentence in loaded.summary().findings
    shapes = []
    with zipfile.ZipFile(tmp_path / "model.drift") as archive:
        json.loads(
            archive.read("model.json"), object_hook=lambda x: shapes.extend(x.get("shape") or ())
        )
    assert len(frame) not in shapes
    with pytest.raises(DriftError, match="saved model"):
        assess(loaded, read(frame))


def test_an_interval_does_not_depend_on_the_batch(frame, fit):
    pd.testing.assert_frame_equal(fit.effect_interval(frame[7:8]), fit.effect_interval(frame)[7:8])


def test_the_interval_has_its_nominal_level_with_few_draws():
    draws = np.random.default_rng(0).normal(size=(20, 20_000))
    lower, upper = percentile_interval(draws[1:], 0.9).T
    assert np.mean((lower < draws[0]) & (draws[0] < upper)) == pytest.approx(0.9, abs=0.007)


def test_refits_that_fail_or_have_no_rule_count_against_the_rule(frame, fit):
    refits, patients = fit.evidence.refits, read(frame).patients
    no_rule = replace(fit.rule, weights=np.zeros(3), scale=0.0)
    worse = replace(refits, rules=refits.rules + (no_rule,) * 10, n_failed=9)
    evidence = replace(fit.evidence, refits=worse)
    lower, upper = evidence.interval(patients).T
    assert (worse.count, worse.n_without_rule) == (38, 10)
    assert ((lower <= 0) & (upper >= 0)).all()
    np.testing.assert_allclose(evidence.agreement(patients, fit.rule), fit.agreement(frame) / 2)


def test_failed_refits_are_counted_and_explained(fit):
    class Fussy:
        def fit(self, sample, seed):
            if 0 not in sample.clusters:
                raise DriftError("The first person is absent.")
            return PerArm().fit(sample, seed)

    found = replace(fit.estimate, options=replace(MODEL, learner=Fussy()))
    refits, (note,) = bootstrap(found, 10, 0, HERE)
    assert 0 < refits.n_failed < refits.count == 10
    assert note.message.startswith(f"{refits.n_failed} of 10 refits failed")
    assert "first person is absent" in note.message


def test_clusters_are_resampled_whole_and_within_their_strata(frame):
    clusters = np.arange(200) // 10
    arm = np.where(clusters < 14, clusters % 2, np.arange(200) % 2)
    trial = replace(read(frame), arm=arm, clusters=clusters)
    sample = resample(trial, np.random.default_rng(0))
    copies = np.bincount(sample.patients.index, minlength=200).reshape(20, 10)
    assert not np.ptp(copies, axis=1).any()
    assert copies.max() > 1
    assert [copies[rows, 0].sum() for rows in np.s_[:14:2, 1:14:2, 14:]] == [7, 7, 6]
    assert np.array_equal(sample.clusters, clusters[sample.patients.index])


def test_copies_of_a_person_are_marked_as_one_cluster(frame):
    sample = resample(read(frame), np.random.default_rng(0))
    assert np.array_equal(sample.clusters, sample.patients.index)


@pytest.mark.parametrize(("shift", "arm"), [(1, "treated"), (-1, "control")])
def test_an_arm_that_is_better_for_everyone_is_the_verdict(shift, arm):
    treated = np.add(DESIGN.control, [0, 0, 0, 0, shift])
    trial = simulate(replace(DESIGN, treated=treated), np.random.default_rng(0)).trial()
    verdict = assessed(trial, replace(MODEL, radius="auto")).evidence.verdict
    assert (verdict.supports, verdict.arm) == ("one arm", arm)


def test_a_trial_without_covariates_or_a_geo_is_assessed(frame):
    evidence = assessed(read(frame, covariates=(), geo=None)).evidence
    assert evidence.tests.heterogeneity == 1
    assert evidence.verdict.supports != "individual rule"
    assert evidence.value.rules[:3] == ("DRIFT_N", "Factorized GEO", "Obs Maximin")


def test_drop_outs_other_arms_clusters_and_propensities_go_together(frame):
    frame = frame.assign(site=np.arange(200) % 8, chance=0.5)
    frame.loc[:9, "y1":"geo"], frame.loc[:2, ["site", "chance"]] = np.nan, np.nan
    frame.loc[190:, "arm"] = "other"
    trial = read(frame, cluster="site", propensity="chance")
    fit = assessed(trial, replace(MODEL, learner="dr"))
    messages = " ".join(note.message for note in fit.evidence.notes)
    assert "only 8 clusters" in messages
    assert "3 people with no answers" in messages
    assert np.isfinite(fit.effect_interval(frame).to_numpy()).all()
    assert np.isfinite(fit.evidence.value.frame().drop(columns="role").to_numpy()).all()


def test_bad_calls_are_refused(frame, fit):
    with pytest.raises(DriftError, match="at least 19"):
        assess(fit, read(frame), refits=5)
    with pytest.raises(DriftError, match="not the trial"):
        assess(fit, read(frame[::-1]))
    with pytest.raises(DriftError, match="then the trial"):
        assess(fit, frame)
    with pytest.raises(DriftError, match="between 0 and 1"):
        fit.effect_interval(frame, level=90)
    trial = read(frame)
    with pytest.raises(DriftError, match="single cluster"):
        assessed(replace(trial, clusters=trial.arm * np.arange(1, 201)))


def test_plots_draw_the_numbers_on_the_given_axes(fit):
    left, right = Figure().subplots(1, 2)
    score = np.linspace(2, -2, 1001)
    assert plot_intervals(score, score - 1, score + 1, r"$\bad$", "control", left) is left
    assert plot_worst_outcomes(fit.evidence.value, ax=right) is right
    left.figure.draw_without_rendering()
    favoured = np.array(left.collections[0].get_segments())
    assert "300 of 1001" in left.get_xlabel()
    assert (favoured[:, :, 1] > 0).all()
    limits = [lines.get_segments()[0][:, 0] for lines in right.collections]
    np.testing.assert_allclose(limits, fit.evidence.value.worst()[["lower", "upper"]][:-1])
