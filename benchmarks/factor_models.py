"""The factor models alone: kinds of item, size, threads, tolerance and resamples."""

from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np
from tools import (
    Bench,
    Figure,
    peak_gigabytes,
    profile_call,
    seconds,
    simulated_matrix,
    simulated_trial,
    weakest_correlation,
)

from drift_nb.arrays import Floats
from drift_nb.measurement.cjmle import Cjmle, fit_cjmle
from drift_nb.measurement.compiled.kernels import CompiledObjective
from drift_nb.measurement.marginal import Marginal
from drift_nb.measurement.objective import Problem
from drift_nb.measurement.responses import code_responses, null_thresholds
from drift_nb.measurement.solver import alternate, start


def sweeps(responses: Floats, n_factors: int) -> Callable[[], object]:
    """The first four sweeps of a fit, without its preparation."""
    coded, losses = code_responses(responses)
    thresholds = np.array(null_thresholds(coded, losses))
    counts = np.full(len(losses), thresholds.shape[1])
    objective = CompiledObjective(Problem(coded, losses, counts, n_factors, 5 * np.sqrt(n_factors)))
    first = start(objective, np.hstack([np.zeros((len(losses), n_factors)), thresholds]))
    return partial(alternate, objective, *first, tolerance=0, max_sweeps=4)


def kinds_of_item(_: Bench) -> Iterator[Figure]:
    figure = partial(Figure, "Cost of a sweep at 2,000 × 100, against complete binary answers")
    binary, ordinal = (simulated_matrix(2_000, 100, 4, n)[0] for n in (2, 5))
    missing = np.random.default_rng(0).random(binary.shape) < 0.2
    unit = seconds(sweeps(binary, 4), 15)
    for name, responses in {
        "Five categories": ordinal,
        "Five categories, a fifth missing": np.where(missing, np.nan, ordinal),
        "Binary, a fifth missing": np.where(missing, np.nan, binary),
    }.items():
        task = sweeps(responses, 4)
        ratio = figure(name, seconds(task, 15) / unit, "times", at_most=3)
        yield ratio.explained_by(partial(profile_call, task))


_FIT_FILE = """
import sys, numpy
from drift_nb.measurement.cjmle import fit_cjmle
assert fit_cjmle(numpy.load(sys.argv[1]), 5).converged
"""


def growth(bench: Bench) -> Iterator[Figure]:
    figure = partial(Figure, "Ten times the people")
    for fewer, n_items, n_factors in [(1_000, 30, 3), (10_000, 300, 5)]:
        fewer = bench.people(fewer)
        matrices = [simulated_matrix(n, n_items, n_factors)[0] for n in (fewer, 10 * fewer)]
        small, large = (partial(fit_cjmle, responses, n_factors) for responses in matrices)
        ratio = seconds(large, 3) / seconds(small, 5)
        name = f"Time, from {fewer:,} to {10 * fewer:,} people with {n_items} items"
        yield figure(name, ratio, "times", at_most=12).explained_by(partial(profile_call, large))
    peaks = []
    for responses in matrices:
        np.save(bench.folder / "responses.npy", responses)
        peaks.append(peak_gigabytes(_FIT_FILE, bench.folder / "responses.npy"))
    name = f"Peak memory, from {fewer:,} to {10 * fewer:,} people"
    yield figure(name, peaks[1] / peaks[0], "times", at_most=12)
    yield figure(f"Peak memory of the process at {10 * fewer:,} × 300", peaks[1], "GB", at_most=1.5)


def threads(_: Bench) -> Iterator[Figure]:
    figure, available = partial(Figure, "Threads, at 10,000 × 300"), numba.get_num_threads()
    fit, results = partial(fit_cjmle, simulated_matrix(10_000, 300, 5)[0], 5), []
    for n_threads in (1, available):
        numba.set_num_threads(n_threads)
        results.append((seconds(fit, 3), fit().scores))
    (alone, scores), (together, same) = results
    yield figure(f"Speed-up of {available} threads over one", alone / together, "times")
    yield figure("Largest difference in a score", np.abs(scores - same).max(), "", at_most=0)


def tolerances(_: Bench) -> Iterator[Figure]:
    figure = partial(Figure, "A smaller tolerance, at 2,000 × 100")
    responses, truth = simulated_matrix(2_000, 100, 4)
    for label, model in {"Default": Cjmle(), "Tolerance 5e-9": Cjmle(tolerance=5e-9)}.items():
        task = partial(model.fit, *code_responses(responses), 4)
        fit = task()
        recovery = weakest_correlation(fit.scores, truth)
        yield figure(f"{label}: time", 1000 * seconds(task, 1, warm_up=False), "ms")
        yield figure(f"{label}: loss", fit.loss, "")
        yield figure(f"{label}: weakest correlation with the true scores", recovery, "")


def resamples(bench: Bench) -> Iterator[Figure]:
    n_people = bench.people(5_000)
    figure = partial(Figure, f"The marginal estimator on a resample of {n_people:,} × 9 answers")
    trial, rng = simulated_trial(n_people, items=(3, 3, 3)).trial(), np.random.default_rng(0)
    trial = trial.take(rng.integers(n_people, size=n_people))
    x, arm = trial.patients.covariates, trial.arm[:, None]
    design = np.hstack([x, arm, arm * x])
    # A change far below any that matters makes every row distinct, so that none is merged.
    distinct = design + 1e-12 * rng.normal(size=design.shape)
    merged, apart = (
        partial(Marginal().fit, *code_responses(trial.items.values), 3, rows)
        for rows in (design, distinct)
    )
    each = seconds(merged, 7)
    yield figure("One refit", 1000 * each, "ms")
    yield figure("Against fitting repeated rows apart", each / seconds(apart, 7), "times")
    difference = np.abs(merged().scores - apart().scores).max()
    yield figure("Largest difference in a score", difference, "", at_most=1e-6)
