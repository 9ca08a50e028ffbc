"""Reading long and joined files."""

import pickle
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from tools import Bench, Figure, peak_gigabytes, profile_call, seconds

from drift_nb import read_trial
from drift_nb.data.shape import Reshape

_READ = "import pathlib, pickle, sys; pickle.loads(pathlib.Path(sys.argv[1]).read_bytes())()"


def write_long_trial(folder: Path, people: int) -> Reshape:
    """A simulated export with a row for each of 3 visits and 10 items, and a file of people."""
    rng, ids = np.random.default_rng(0), [f"P{number}" for number in range(people)]
    levels = [ids, ["Baseline", "Week 4", "Week 8"], [f"q{item}" for item in range(10)]]
    rows = pd.MultiIndex.from_product(levels, names=["id", "visit", "item"]).to_frame(index=False)
    rows = rows.assign(answer=rng.integers(0, 4, len(rows)), flag="Y")
    rows.sample(frac=1, random_state=0).to_csv(folder / "answers.csv", index=False)
    columns = {"arm": rng.choice(["drug", "placebo"], people), "age": rng.integers(20, 70, people)}
    pd.DataFrame({"id": ids, **columns}).to_csv(folder / "people.csv", index=False)
    visits = {"visit": "visit", "at": "Week 8", "baseline_at": "Baseline"}
    return Reshape(
        folder / "answers.csv",
        join=[folder / "people.csv"],
        long={"item": "answer"},
        where={"flag": "Y"},
        **visits,
    )


def long_input(bench: Bench) -> Iterator[Figure]:
    people = bench.people(2_000)
    figure = partial(Figure, f"Long, joined input: {300 * people:,} rows against {30 * people:,}")
    roles = {"treatment": "arm", "treated": "drug", "control": "placebo", "id": "id"}
    roles |= {"items": {"q*": "lower"}, "covariates": ["age"]}
    times, peaks = [], []
    for size in (30, people, 10 * people):
        read = partial(read_trial, write_long_trial(bench.folder, size), **roles)
        (bench.folder / "call").write_bytes(pickle.dumps(read))
        times.append(seconds(read, 3))
        peaks.append(peak_gigabytes(_READ, bench.folder / "call"))
    yield figure("Reading the larger", times[2], "s")
    ratio = figure("Time", times[2] / times[1], "times", at_most=12)
    yield ratio.explained_by(partial(profile_call, read))
    added = (peaks[2] - peaks[0]) / (peaks[1] - peaks[0])
    yield figure("Peak memory, beyond that for a tiny file", added, "times", at_most=12)
