"""What every benchmark shares: figures and their targets, timers, and subprocesses."""

import cProfile
import os
import pstats
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy import linalg
from scipy.special import expit

from drift_nb.arrays import Floats
from drift_nb.simulation.clinical import Clinic, ClinicalTrial, simulate_clinic

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Bench:
    """A scratch folder, and whether this is only a quick check that the benchmarks run."""

    folder: Path
    small: bool

    def people(self, count: int) -> int:
        return max(count // 25, 150) if self.small else count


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


def simulated_trial(
    n_people: int, n_arms: int = 2, n_covariates: int = 6, **design
) -> ClinicalTrial:
    """An ordinary trial with three domains, in which each arm has its own moderator."""
    effects = np.zeros((n_arms - 1, 1 + n_covariates, 3))
    effects[np.arange(n_arms - 1), 1 + np.arange(n_arms - 1) % n_covariates] = 0.4
    return simulate_clinic(Clinic(effects, n_people, **design), np.random.default_rng(0))


def weakest_correlation(first: Floats, second: Floats) -> float:
    """The least canonical correlation between two sets of scores."""
    angles = linalg.subspace_angles(first - first.mean(axis=0), second - second.mean(axis=0))
    return float(np.cos(angles).min())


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


_PRINT_PEAK = """
import pathlib, resource, sys
if sys.platform == "linux":  # there, ru_maxrss starts from the parent's peak
    print(1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def peak_gigabytes(code: str, *arguments: object) -> float:
    """The most memory that a fresh process holds while it runs `code`."""
    return int(run(sys.executable, "-c", code + _PRINT_PEAK, *arguments).split()[-1]) / 1e9
