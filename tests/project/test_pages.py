"""What the site asks of each notebook's source."""

import json
import re
from collections import defaultdict

import pytest


@pytest.fixture(scope="module")
def notebooks(root):
    """The cells of each notebook, by its path in the project."""
    paths = (path for path in root.glob("nbs/**/*.ipynb") if ".ipynb_checkpoints" not in path.parts)
    return {
        path.relative_to(root).as_posix(): json.loads(path.read_text("utf-8"))["cells"]
        for path in paths
    }


def test_every_notebook_is_in_the_sidebar_once(root, notebooks):
    listed = re.findall(r"nbs/[\w/]+\.ipynb", (root / "_quarto.yml").read_text("utf-8"))
    assert sorted(listed) == sorted(notebooks)


def test_a_first_cell_holds_only_the_title_and_subtitle(notebooks):
    heading = re.compile(r"# .+\n+(> .+\n?)+")
    firsts = {name: "".join(cells[0]["source"]) for name, cells in notebooks.items()}
    assert [name for name, first in firsts.items() if not heading.fullmatch(first)] == []


def test_every_figure_has_its_own_cell_a_label_a_caption_and_alt_text(notebooks):
    wanted = ["#| label: fig-", "#| fig-cap: ", "#| fig-alt: "]
    kinds = defaultdict(set)
    for name, cells in notebooks.items():
        for cell in cells:
            directives = sum(directive in "".join(cell["source"]) for directive in wanted)
            formats = [kind for out in cell.get("outputs", []) for kind in out.get("data", {})]
            # HTML is a figure only where the cell says so.
            figures = formats.count("image/png") or min(directives, formats.count("text/html"))
            kinds[figures, directives].add(name)
    assert kinds.pop((0, 0))
    assert kinds.pop((1, len(wanted)))
    assert not kinds, "These have (figures, directives) in a cell."


def test_quarto_numbers_the_equations(notebooks):
    assert [name for name, cells in notebooks.items() if "\\tag{" in str(cells)] == []
