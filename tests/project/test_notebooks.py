import ast
import json
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pandas as pd

TOOLS = Path(sys.executable).parent


def modules_in(package):
    files = (file for file in package.rglob("*.py") if file.name != "_modidx.py")
    return {str(file.relative_to(package)): file.read_text("utf-8") for file in files}


def test_the_export_is_up_to_date(root, tmp_path):
    shutil.copytree(root / "nbs", tmp_path / "nbs")
    shutil.copy(root / "pyproject.toml", tmp_path)
    subprocess.run([TOOLS / "nbdev-export"], cwd=tmp_path, check=True)
    fresh, kept = modules_in(tmp_path / "drift_nb"), modules_in(root / "drift_nb")
    stale = sorted(name for name in fresh | kept if fresh.get(name) != kept.get(name))
    assert not stale, "Run `make export`."


def test_every_released_module_path_still_imports(fixtures):
    paths = (fixtures / "released_modules.txt").read_text("utf-8").split()
    assert "drift_nb.data.files" in paths
    for path in paths:
        import_module(path)


def test_saved_outputs_hold_no_error_warning_or_local_path(root):
    notebooks, faulty = sorted(root.glob("nbs/**/*.ipynb")), []
    for path in notebooks:
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            for output in cell.get("outputs", []):
                text = str(output.get("text", "")) + str(output.get("data", {}).get("text/plain"))
                noisy = output["output_type"] == "error" or output.get("name") == "stderr"
                if noisy or re.search(r"site-packages|/tmp/|/home/| at 0x", text):
                    faulty.append(path.name)
    assert notebooks
    assert not faulty


def test_the_readmes_headline_figures_are_the_stored_ones(root):
    def stored(name):
        return pd.read_csv(root / "nbs/studies/results" / f"{name}.csv")

    worst = [
        table.groupby("method")["min_accuracy"].mean()
        for table in (stored("varying_r").query("r == 1"), stored("random_designs"))
    ]
    errors = stored("marginal_accuracy").query("items == 30").groupby("method")["error"].median()
    coverage = stored("coverage").groupby(["estimator", "people"])["coverage"].mean()
    typical = stored("bayes").query("people == 300 and kind != 'No effect'")
    gains = typical.groupby("method")["worst_gain"].mean()
    lost = typical.query("kind == 'One arm better for all'").groupby("method")["misdirected"].mean()
    three = "BayesDrift {0[BayesDrift]:{1}}, DRIFT {0[DRIFT]:{1}}, the total score "
    three += "{0[Total score]:{1}}"
    figures = [
        three.format(gains, ".3f"),
        three.format(lost, ".0%"),
        *(f"DRIFT {w['DRIFT']:.2f}, the GEO's rule {w['Factorized GEO']:.2f}" for w in worst),
        f"{errors['Marginal'] / errors['CJMLE']:.2f} of the paper's",
        f"{coverage.min():.0%} to {coverage.max():.0%}",
    ]
    readme = (root / "README.md").read_text("utf-8")
    assert [figure for figure in figures if figure not in readme] == []

    benchmarks = json.loads((root / "benchmarks/results.json").read_text("utf-8"))["figures"]
    speed_ups = [entry["value"] for entry in benchmarks if "over mirtjml" in entry["name"]]
    assert speed_ups[-1] > int(re.search(r"over (\d+) times as fast", readme)[1])


LAYERS = [
    "data",
    "measurement",
    "effects",
    "maximin",
    "model",
    "evaluation",
    "report",
    "cli",
    "simulation",
]


def imports_of(name, source):
    """The library's modules that a module imports, at its top or inside a function."""
    package = ["drift_nb", *Path(name).parent.parts]
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            stem = ".".join([*base, *filter(None, [node.module])])
            yield from (f"{stem}.{alias.name}" for alias in node.names)


def test_imports_run_one_way(root):
    downward = set()
    for name, source in modules_in(root / "drift_nb").items():
        own = Path(name).parts[0]
        for imported in imports_of(name, source) if own in LAYERS else ():
            package, layer, *rest = [*imported.split("."), "", ""]
            if package != "drift_nb" or layer not in LAYERS:
                continue
            downward.add((own, layer))
            assert LAYERS.index(layer) <= LAYERS.index(own), (name, imported)
            if name.startswith("data/formats"):
                assert rest[0] == "formats", (name, imported)
    assert ("model", "maximin") in downward
