"""Measure every speed and memory target. `--save` stores the figures for the performance page."""

import argparse
import cProfile
import json
import os
import platform
import pstats
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numba
import numpy as np
from scipy import linalg
from scipy.special import expit

from drift_nb import Drift
from drift_nb.arrays import Floats
from drift_nb.measurement.cjmle import Cjmle, fit_cjmle
from drift_nb.measurement.compiled.kernels import CompiledObjective
from drift_nb.measurement.objective import Problem
from drift_nb.measurement.responses import code_responses, null_thresholds
from drift_nb.measurement.solver import alternate, start
from drift_nb.simulation.simulator import Design, simulate

HERE = Path(__file__).parent
DRIFT = Path(sys.executable).with_name("drift")

# N, J, K; the speed-up we aim for; and, to stand in where mirtjml is not installed, the loss of its
# version 1.4.0 and its time in passes, as measured on two threads when the targets were set.
PEER_CASES = [((2_000, 100, 4), 15, 83_307.8, 1_300), ((10_000, 300, 5), 30, 1_208_648.8, 2_000)]


@dataclass
class Figure:
    """A measurement, and its target if it has one."""

    section: str
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    profile: list[tuple[str, int, float]] = field(default_factory=list)

    @property
    def met(self) -> bool | None:
        if self.at_most is not None:
            return bool(self.value <= self.at_most)
        return None if self.at_least is None else bool(self.value >= self.at_least)

    def explained_by(self, profiled: Callable[[], pstats.Stats]) -> "Figure":
        """If the target is missed, attach the functions that took most of the time."""
        if self.met is False:
            entries = profiled().stats.items()
            total = sum(own for _, (_, _, own, _, _) in entries)
            for (path, _, name), (_, calls, own, _, _) in sorted(entries, key=lambda e: -e[1][2])[
                :10
            ]:
                place = name if path == "~" else f"{Path(path).stem}.{name}"
                self.profile.append((place, calls, own / total))
        return self

    def __str__(self) -> str:
        decimals = 1 if abs(self.value) >= 10 else 3
        line = f"  {self.name:<58}{self.value:>14,.{decimals}f} {self.unit:<7}"
        if self.met is not None:
            sign, target = ("<=", self.at_most) if self.at_least is None else (">=", self.at_least)
            line += f"{'met' if self.met else 'MISSED'} ({sign} {target:,})"
        shares = (
            f"\n      {share:4.0%} {place} ({calls} calls)" for place, calls, share in self.profile
        )
        return line.rstrip() + "".join(shares)


def simulated_matrix(
    n_people: int, n_items: int, n_factors: int, n_categories: int = 2
) -> tuple[Floats, Floats]:
    """Responses and the true scores. The draws and their order define the benchmark."""
    rng, shape = np.random.default_rng(n_people), (n_items, n_factors)
    scores = rng.standard_normal((n_people, n_factors))
    loadings = rng.uniform(0.5, 2, shape) * (rng.random(shape) < 0.45)
    loadings[np.arange(n_items), np.arange(n_items) % n_factors] = rng.uniform(1, 2, n_items)
    uniform = rng.random((n_people, n_items))
    predictors = scores @ loadings.T + rng.uniform(-1.5, 1.5, n_items)
    cuts = np.arange(n_categories - 1) - (n_categories - 2) / 2
    return sum((uniform < expit(predictors - cut)).astype(float) for cut in cuts), scores


def seconds(task: Callable[[], object], repeats: int, warm_up: bool = True) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats + warm_up):
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return float(np.median(times[-repeats:]))


def pass_seconds(n_people: int, n_items: int) -> float:
    """The unit of time: NumPy's exp and log1p over a matrix, without allocation."""
    matrix = np.random.default_rng(0).normal(size=(n_people, n_items))
    out = np.empty_like(matrix)
    return seconds(lambda: np.log1p(np.exp(matrix, out=out), out=out), 51)


def profile_call(task: Callable[[], object]) -> pstats.Stats:
    profiler = cProfile.Profile()
    profiler.runcall(task)
    return pstats.Stats(profiler)


def run(*command: object, **environment: object) -> str:
    settings = os.environ | {name: str(value) for name, value in environment.items()}
    words = [str(word) for word in command]
    return subprocess.run(words, env=settings, capture_output=True, text=True, check=True).stdout


def profile_command(folder: Path, *arguments: object, **environment: object) -> pstats.Stats:
    run(
        sys.executable, "-m", "cProfile", "-o", folder / "profile", DRIFT, *arguments, **environment
    )
    return pstats.Stats(str(folder / "profile"))


def has_mirtjml() -> bool:
    question = "cat(requireNamespace('mirtjml', quietly = TRUE))"
    return bool(shutil.which("Rscript")) and run("Rscript", "-e", question).endswith("TRUE")


def against_mirtjml(folder: Path) -> Iterator[Figure]:
    for (n_people, n_items, n_factors), speed_up, peer_loss, peer_passes in PEER_CASES:
        figure = partial(Figure, f"{n_people:,} × {n_items} binary answers, K = {n_factors}")
        responses, _ = simulated_matrix(n_people, n_items, n_factors)
        fit = partial(fit_cjmle, responses, n_factors)
        ours, one_pass = seconds(fit, 9), pass_seconds(n_people, n_items)
        peer, theirs = "mirtjml's recorded passes", peer_passes * one_pass
        yield figure("One pass of NumPy", 1000 * one_pass, "ms")
        if has_mirtjml():
            responses.T.tofile(folder / "responses")
            threads, repeats = numba.get_num_threads(), 5 if n_people < 10_000 else 1
            script = HERE / "mirtjml.R", folder / "responses", n_people, n_factors, threads, repeats
            printed = run("Rscript", *script, OPENBLAS_NUM_THREADS=1).split()
            theirs, peer_loss, peer = (
                float(printed[-3]),
                float(printed[-2]),
                f"mirtjml {printed[-1]}",
            )
            yield figure(peer, 1000 * theirs, "ms")
            yield figure(f"{peer}, in passes", theirs / one_pass, "passes")
        yield figure("fit_cjmle", 1000 * ours, "ms")
        yield figure("fit_cjmle, in passes", ours / one_pass, "passes")
        ratio = figure(f"Speed-up over {peer}", theirs / ours, "times", at_least=speed_up)
        yield ratio.explained_by(partial(profile_call, fit))
        yield figure("Loss, against mirtjml's", fit().loss, "", at_most=peer_loss)


def sweeps(responses: Floats, n_factors: int) -> Callable[[], object]:
    """The first four sweeps of a fit, without its preparation."""
    coded, losses = code_responses(responses)
    thresholds = np.array(null_thresholds(coded, losses))
    counts = np.full(len(losses), thresholds.shape[1])
    objective = CompiledObjective(Problem(coded, losses, counts, n_factors, 5 * np.sqrt(n_factors)))
    first = start(objective, np.hstack([np.zeros((len(losses), n_factors)), thresholds]))
    return partial(alternate, objective, *first, tolerance=0, max_sweeps=4)


def kinds_of_item(_: Path) -> Iterator[Figure]:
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


def fit_all(model: Drift, trials: list) -> None:
    for trial in trials:
        model.fit(trial)


def whole_fits(_: Path) -> Iterator[Figure]:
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


_PEAK_MEMORY = """
import resource, sys, numpy
from pathlib import Path
from drift_nb.measurement.cjmle import fit_cjmle
assert fit_cjmle(numpy.load(sys.argv[1]), 5).converged
if sys.platform == "linux":  # there, ru_maxrss starts from the parent's peak
    print(1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def growth(folder: Path) -> Iterator[Figure]:
    figure = partial(Figure, "Ten times the people")
    for fewer, n_items, n_factors in [(1_000, 30, 3), (10_000, 300, 5)]:
        matrices = [simulated_matrix(n, n_items, n_factors)[0] for n in (fewer, 10 * fewer)]
        small, large = (partial(fit_cjmle, responses, n_factors) for responses in matrices)
        ratio = seconds(large, 3) / seconds(small, 5)
        name = f"Time, from {fewer:,} to {10 * fewer:,} people with {n_items} items"
        yield figure(name, ratio, "times", at_most=12).explained_by(partial(profile_call, large))
    peaks = []
    for responses in matrices:
        np.save(folder / "responses.npy", responses)
        peaks.append(int(run(sys.executable, "-c", _PEAK_MEMORY, folder / "responses.npy")) / 1e9)
    yield figure(
        "Peak memory, from 10,000 to 100,000 people", peaks[1] / peaks[0], "times", at_most=12
    )
    yield figure("Peak memory of the process at 100,000 × 300", peaks[1], "GB", at_most=1.5)


def starting_up(folder: Path) -> Iterator[Figure]:
    figure = partial(Figure, "Starting up")
    demo = "demo", "--out", folder / "demo"
    task = partial(run, DRIFT, *demo, NUMBA_CACHE_DIR=folder / "cache")
    first = figure("drift demo, first run", seconds(task, 1, warm_up=False), "s", at_most=30)
    yield first.explained_by(
        partial(profile_command, folder, *demo, NUMBA_CACHE_DIR=folder / "new")
    )
    yield figure("drift demo, from the cache", seconds(task, 1, warm_up=False), "s")
    asking = figure("drift --help", seconds(partial(run, DRIFT, "--help"), 5), "s", at_most=0.5)
    yield asking.explained_by(partial(profile_command, folder, "--help"))


def threads(_: Path) -> Iterator[Figure]:
    figure, available = partial(Figure, "Threads, at 10,000 × 300"), numba.get_num_threads()
    fit, results = partial(fit_cjmle, simulated_matrix(10_000, 300, 5)[0], 5), []
    for n_threads in (1, available):
        numba.set_num_threads(n_threads)
        results.append((seconds(fit, 3), fit().scores))
    (alone, scores), (together, same) = results
    yield figure(f"Speed-up of {available} threads over one", alone / together, "times")
    yield figure("Largest difference in a score", np.abs(scores - same).max(), "", at_most=0)


def tolerances(_: Path) -> Iterator[Figure]:
    figure = partial(Figure, "A smaller tolerance, at 2,000 × 100")
    responses, truth = simulated_matrix(2_000, 100, 4)
    for label, model in {"Default": Cjmle(), "Tolerance 5e-9": Cjmle(tolerance=5e-9)}.items():
        task = partial(model.fit, *code_responses(responses), 4)
        fit = task()
        angles = linalg.subspace_angles(fit.scores - fit.scores.mean(0), truth - truth.mean(0))
        yield figure(f"{label}: time", 1000 * seconds(task, 1, warm_up=False), "ms")
        yield figure(f"{label}: loss", fit.loss, "")
        yield figure(f"{label}: weakest correlation with the true scores", np.cos(angles).min(), "")


def machine() -> dict[str, str]:
    processor, described = platform.processor(), Path("/proc/cpuinfo")
    if described.exists() and "model name" in (text := described.read_text()):
        processor = text.split("model name")[1].splitlines()[0].strip("\t :")
        processor += ", with AVX-512" if "avx512f" in text else ""
    return {
        "Processor": f"{processor} ({platform.machine()}), {os.cpu_count()} logical cores",
        "Threads used": str(numba.get_num_threads()),
        "Load average before the run": f"{os.getloadavg()[0]:.1f}",
        "System": f"{platform.system()}, Python {platform.python_version()}",
        "Libraries": ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba")),
    }


def main() -> None:
    every = [against_mirtjml, kinds_of_item, whole_fits, growth, starting_up, threads, tolerances]
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--save", action="store_true", help="write benchmarks/results.json")
    choice.add_argument("--only", nargs="+", choices=parts, default=list(parts), help="run a part")
    arguments = parser.parse_args()

    described = machine()
    print(*(f"{name}: {value}" for name, value in described.items()), sep="\n")
    figures: list[dict] = []
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only:
            for figure in parts[name](Path(folder)):
                if not figures or figure.section != figures[-1]["section"]:
                    print(f"\n{figure.section}")
                print(figure, flush=True)
                figures.append({"part": name, **asdict(figure), "met": figure.met})
    if arguments.save:
        stored = {"machine": described, "figures": figures}
        text = json.dumps(stored, indent=1, ensure_ascii=False)
        (HERE / "results.json").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
