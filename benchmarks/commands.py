"""The command line, each time in a fresh process."""

import compileall
import pstats
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from tools import Bench, Figure, run, seconds, simulated_trial

import drift_nb
from drift_nb import BayesDrift, Drift

DRIFT = Path(sys.executable).with_name("drift")


def profile_command(folder: Path, *arguments: object, **environment: object) -> pstats.Stats:
    run(
        sys.executable, "-m", "cProfile", "-o", folder / "profile", DRIFT, *arguments, **environment
    )
    return pstats.Stats(str(folder / "profile"))


def importing_pandas() -> float:
    """The unit of time. pandas has its bytecode, so ours is written too, as an install would."""
    compileall.compile_dir(Path(drift_nb.__file__).parent, quiet=2)
    return seconds(partial(run, sys.executable, "-c", "import pandas"), 7)


def starting_up(bench: Bench) -> Iterator[Figure]:
    figure, folder = partial(Figure, "Starting up"), bench.folder
    demo = "demo", "--out", folder / "demo"
    task = partial(run, DRIFT, *demo, NUMBA_CACHE_DIR=folder / "cache")
    first = figure("drift demo, first run", seconds(task, 1, warm_up=False), "s", at_most=30)
    yield first.explained_by(
        partial(profile_command, folder, *demo, NUMBA_CACHE_DIR=folder / "new")
    )
    unit = importing_pandas()
    warm = seconds(task, 1 if bench.small else 3, warm_up=False)
    yield figure("drift demo, from the cache", warm, "s")
    ratio = figure("The same, against importing pandas", warm / unit, "times", 12)
    yield ratio.explained_by(
        partial(profile_command, folder, *demo, NUMBA_CACHE_DIR=folder / "cache")
    )
    asking = figure("drift --help", seconds(partial(run, DRIFT, "--help"), 5), "s", at_most=0.5)
    yield asking.explained_by(partial(profile_command, folder, "--help"))


def predicting(bench: Bench) -> Iterator[Figure]:
    figure = partial(Figure, "drift predict for 300 people, against importing pandas")
    drawn, model, patients = simulated_trial(300), bench.folder / "m.drift", bench.folder / "p.csv"
    earlier = drawn.frame.filter(like="y").sample(frac=1, random_state=0, ignore_index=True)
    drawn.frame[[f"before_{name}" for name in earlier]] = earlier
    drawn.frame.to_csv(patients, index=False)
    command = "predict", model, patients, "--out", bench.folder / "effects.csv"
    unit, repeats = importing_pandas(), 1 if bench.small else 7
    yield figure("Importing pandas", 1000 * unit, "ms")
    for estimator in (Drift, BayesDrift):
        for label, baseline in {"": None, ", with 18 baseline items": {"y*": "before_y*"}}.items():
            estimator(3).fit(drawn.trial(baseline_items=baseline)).save(model)
            ratio = seconds(partial(run, DRIFT, *command), repeats) / unit
            cost = figure(estimator.__name__ + label, ratio, "times", at_most=2.5)
            yield cost.explained_by(partial(profile_command, bench.folder, *command))
