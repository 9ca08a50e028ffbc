"""The factor models against R packages that fit the same models. Each needs its package."""

import shutil
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
from tools import (
    HERE,
    Bench,
    Figure,
    profile_call,
    run,
    seconds,
    simulated_matrix,
    simulated_trial,
    weakest_correlation,
)

from drift_nb.measurement.cjmle import fit_cjmle
from drift_nb.measurement.marginal import Marginal
from drift_nb.measurement.responses import code_responses


def r_has(package: str) -> bool:
    question = f"cat(requireNamespace('{package}', quietly = TRUE))"
    return bool(shutil.which("Rscript")) and run("Rscript", "-e", question).endswith("TRUE")


def against_mirtjml(bench: Bench) -> Iterator[Figure]:
    for n_people, n_items, n_factors, speed_up in [(2_000, 100, 4, 15), (10_000, 300, 5, 30)]:
        n_people, path = bench.people(n_people), bench.folder / "responses"
        figure = partial(Figure, f"{n_people:,} × {n_items} binary answers, K = {n_factors}")
        responses, _ = simulated_matrix(n_people, n_items, n_factors)
        responses.T.tofile(path)
        fit = partial(fit_cjmle, responses, n_factors)
        ours, repeats = seconds(fit, 9), 5 if n_people < 10_000 else 1
        script = HERE / "mirtjml.R", path, n_people, n_factors, numba.get_num_threads(), repeats
        theirs, loss, version = run("Rscript", *script, OPENBLAS_NUM_THREADS=1).split()[-3:]
        yield figure(f"mirtjml {version}", 1000 * float(theirs), "ms")
        yield figure("fit_cjmle", 1000 * ours, "ms")
        name = f"Speed-up over mirtjml {version}"
        ratio = figure(name, float(theirs) / ours, "times", at_least=speed_up)
        yield ratio.explained_by(partial(profile_call, fit))
        yield figure("Loss, against mirtjml's", fit().loss, "", at_most=float(loss))


def against_mirt(bench: Bench) -> Iterator[Figure]:
    n_people, cycles = 300, 3 if bench.small else 150
    figure = partial(Figure, f"{n_people:,} × 18 four-point answers, K = 3")
    responses, losses = code_responses(simulated_trial(n_people).trial().items.values)
    given, returned = bench.folder / "responses", bench.folder / "scores"
    responses.T.tofile(given)
    fit = partial(Marginal().fit, responses, losses, 3)
    ours = seconds(fit, 9)
    script = HERE / "mirt.R", given, returned, n_people, 3, cycles
    theirs, converged, version = run("Rscript", *script, OPENBLAS_NUM_THREADS=1).split()[-3:]
    note = "" if converged == "TRUE" else f", stopped unconverged after {cycles} cycles"
    yield figure(f"mirt {version}{note}", 1000 * float(theirs), "ms")
    yield figure("The marginal estimator", 1000 * ours, "ms")
    yield figure(f"Speed-up over mirt {version}", float(theirs) / ours, "times")
    agreement = weakest_correlation(fit().scores, np.fromfile(returned).reshape(3, -1).T)
    yield figure("Weakest canonical correlation of the scores", agreement, "", at_least=0.99)
