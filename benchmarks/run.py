"""Measure speed and memory. `--save` stores the subjects that ran for the performance page."""

import argparse
import json
import os
import platform
import tempfile
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import commands
import factor_models
import fits
import numba
import peers
import reading
from tools import HERE, Bench

SUBJECTS = {
    subject.__name__: subject
    for subject in [
        peers.against_mirtjml,
        peers.against_mirt,
        fits.whole_fits,
        fits.bayes,
        fits.arms,
        fits.tree,
        factor_models.resamples,
        reading.long_input,
        commands.starting_up,
        commands.predicting,
        factor_models.kinds_of_item,
        factor_models.growth,
        factor_models.threads,
        factor_models.tolerances,
    ]
}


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


def measure(name: str, bench: Bench) -> list[dict]:
    """Print a subject's figures as they come, and return them."""
    figures: list[dict] = []
    for figure in SUBJECTS[name](bench):
        if not figures or figure.section != figures[-1]["section"]:
            print(f"\n{figure.section}")
        print(figure, flush=True)
        figures.append({"part": name, **asdict(figure), "met": figure.met})
    return figures


def save(name: str, figures: list[dict], described: dict[str, str]) -> None:
    """Replace one subject's stored figures, and the description of where they were measured."""
    path = HERE / "results.json"
    stored = json.loads(path.read_text("utf-8"))
    others = [figure for figure in stored["figures"] if figure["part"] != name]
    stored["figures"] = sorted(others + figures, key=lambda f: list(SUBJECTS).index(f["part"]))
    stored["machines"][name] = described
    path.write_text(json.dumps(stored, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SUBJECTS, help="run these subjects")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--save", action="store_true", help="update benchmarks/results.json")
    choice.add_argument("--small", action="store_true", help="only check that they run")
    arguments = parser.parse_args()

    described = machine()
    print(*(f"{name}: {value}" for name, value in described.items()), sep="\n")
    for name in arguments.only or SUBJECTS:
        peer = name.partition("against_")[2]
        if peer and not peers.r_has(peer):
            print(f"\nSkipped {name}: it needs Rscript on the PATH, with the package {peer}.")
            continue
        with tempfile.TemporaryDirectory() as folder:
            figures = measure(name, Bench(Path(folder), arguments.small))
        if arguments.save:
            save(name, figures, described)


if __name__ == "__main__":
    main()
