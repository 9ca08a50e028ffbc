"""Whole fits: the paper's rule, the Bayesian rule, many arms and the tree."""

import pickle
from collections.abc import Iterator
from functools import partial

import numpy as np
from tools import (
    Bench,
    Figure,
    pass_seconds,
    peak_gigabytes,
    profile_call,
    seconds,
    simulated_trial,
)

from drift_nb import BayesDrift, Drift
from drift_nb.data.trial import Trial
from drift_nb.model.growing import grow_tree
from drift_nb.simulation.clinical import Clinic, simulate_clinic
from drift_nb.simulation.simulator import Design, simulate


def fit_all(model: Drift, trials: list) -> None:
    for trial in trials:
        model.fit(trial)


def whole_fits(_: Bench) -> Iterator[Figure]:
    figure = partial(Figure, "Drift.fit at 300 × 30, K = 3: mean over 20 simulated trials")
    draws = [simulate(Design(n_external=1), np.random.default_rng(seed)) for seed in range(20)]
    for label, geo in {"With a GEO": True, "Without a GEO": False}.items():
        trials = [draw.trial(geo=geo) for draw in draws]
        joint = partial(fit_all, Drift(n_factors=3), trials)
        marginal = partial(fit_all, Drift(n_factors=3, measurement="marginal"), trials)
        each = seconds(joint, 3) / len(trials)
        yield figure(label, 1000 * each, "ms")
        passes = each / pass_seconds(2_000, 100)
        cost = figure(f"{label}, in passes over 2,000 × 100", passes, "passes", at_most=150)
        yield cost.explained_by(partial(profile_call, joint))
        ratio = seconds(marginal, 3) / len(trials) / each
        cost = figure(f"{label}, marginal estimator against CJMLE", ratio, "times", at_most=5)
        yield cost.explained_by(partial(profile_call, marginal))


def fit_and_advise(model: Drift | BayesDrift, trial: Trial) -> None:
    model.fit(trial).advice(trial)


_ADVISE_FILE = """
import pathlib, pickle, sys
from drift_nb import BayesDrift, read_trial
frame, roles = pickle.loads(pathlib.Path(sys.argv[1]).read_bytes())
BayesDrift().fit(read_trial(frame, **roles)).advice(frame)
"""


def bayes(bench: Bench) -> Iterator[Figure]:
    figure = partial(Figure, "BayesDrift, with 30 four-point items, six covariates and K = 3")
    draw = partial(simulated_trial, items=(10, 10, 10))
    for n_people in (300, bench.people(5_000)):
        trial = draw(n_people).trial()
        fit = partial(BayesDrift(3).fit, trial)
        ours, marginal = seconds(fit, 5), partial(Drift(3, measurement="marginal").fit, trial)
        yield figure(f"A fit to {n_people:,} people", 1000 * ours, "ms")
        name = f"Against a marginal Drift.fit, at {n_people:,}"
        cost = figure(name, ours / seconds(marginal, 5), "times", at_most=2)
        yield cost.explained_by(partial(profile_call, fit))

    fewer = bench.people(10_000)
    drawn = draw(10 * fewer)
    small, large = (
        partial(fit_and_advise, BayesDrift(3), each.trial()) for each in (draw(fewer), drawn)
    )
    long = seconds(large, 1, warm_up=False)
    yield figure(f"Fit and advice for {10 * fewer:,} people", long, "s")
    ratio = figure(f"Against {fewer:,} people", long / seconds(small, 3), "times", at_most=12)
    yield ratio.explained_by(partial(profile_call, large))
    (path := bench.folder / "trial").write_bytes(pickle.dumps((drawn.frame, drawn.trial().roles)))
    name = f"Peak memory to read, choose K, fit and advise {10 * fewer:,}"
    yield figure(name, peak_gigabytes(_ADVISE_FILE, path), "GB", at_most=1.5)


def arms(bench: Bench) -> Iterator[Figure]:
    n_people = 400 if bench.small else 1_600
    figure = partial(Figure, f"Fit and advice for {n_people:,} people, against two arms")
    trials = {n_arms: simulated_trial(n_people, n_arms).trial() for n_arms in (2, 4, 8)}
    for model in (Drift(3), BayesDrift(3)):
        unit = seconds(partial(fit_and_advise, model, trials[2]), 3)
        for n_arms in (4, 8):
            task = partial(fit_and_advise, model, trials[n_arms])
            name, linear = f"{type(model).__name__}, {n_arms} arms", n_arms / 2
            ratio = figure(name, seconds(task, 3) / unit, "times", at_most=round(1.2 * linear, 1))
            yield ratio.explained_by(partial(profile_call, task))


def tree(bench: Bench) -> Iterator[Figure]:
    n_people, effects = bench.people(5_000), np.zeros((2, 11, 3))
    effects[0, 2], effects[1, 0], effects[1, 1] = 0.4, 0.2, 0.8  # two real splits
    figure = partial(Figure, f"A tree of depth 2, for {n_people:,} people and 10 covariates")
    trial = simulate_clinic(Clinic(effects, n_people, step=True), np.random.default_rng(0)).trial()
    for model in (Drift(3, radius=0.5), BayesDrift(3)):
        grow, name = partial(grow_tree, model.fit(trial).estimate, 2), type(model).__name__
        ratio = seconds(grow, 3) / seconds(partial(model.fit, trial), 3, warm_up=False)
        cost = figure(f"Against the fit of {name}", ratio, "times", at_most=1)
        yield cost.explained_by(partial(profile_call, grow))
