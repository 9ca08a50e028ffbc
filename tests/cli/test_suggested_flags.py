"""Every flag that a message suggests works when it is pasted into a shell."""

import ast
import re
import shlex
import subprocess

import numpy as np
import pandas as pd
import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

from drift_nb import DriftError, read_trial
from drift_nb.cli.syntax import OPTIONS, parse_analysis, parse_options
from drift_nb.cli.usage import app
from drift_nb.flags import remedy

COMMANDS = typer.main.get_command(app).commands
FLAGS = {name for command in COMMANDS.values() for p in command.params for name in p.opts}
RAW = "\0"  # stands for a value that is put into a message as it is


def messages(root):
    """Each string of the library, with a safe word for whatever `flag` or `remedy` has quoted."""

    def text(part):
        if isinstance(part, ast.Constant):
            return part.value
        return "quoted" if re.search(r"flag|remedy|quote", ast.unparse(part)) else RAW

    for path in sorted((root / "drift_nb").rglob("*.py")):
        tree = ast.parse(path.read_text("utf-8"))
        joined = [node for node in ast.walk(tree) if isinstance(node, ast.JoinedStr)]
        inner = {id(part) for node in joined for part in node.values}
        yield from ((path.name, "".join(map(text, node.values))) for node in joined)
        for node in ast.walk(tree):
            if (
                isinstance(node, ast.Constant)
                and isinstance(node.value, str)
                and id(node) not in inner
            ):
                yield path.name, node.value


def problem(suggestion):
    """Why a suggestion would fail, if it would."""
    name, value = re.fullmatch(r"([^ =]+)[ =]?(.*)", suggestion, re.DOTALL).groups()
    if RAW in name:  # one of our own option names
        return None
    if name not in FLAGS | {"--help"}:
        return "no such flag"
    if RAW in value and name not in (
        "--decimal",
        "--encoding",
        "--method",
        "--factors",
        "--refits",
    ):
        return "a value is not quoted with drift_nb.flags"
    if re.search(r"[*?$()<>|;&]", re.sub("'[^']*'", "", value)):
        return "the shell would expand it"
    if value and RAW not in value and name[2:] in OPTIONS and not value.isupper():
        try:
            parse_options({name: shlex.split(value)[0]})
        except DriftError as error:
            return str(error)
    return None


def test_every_flag_in_every_message_exists_and_is_quoted(root):
    found = [(file, s) for file, text in messages(root) for s in re.findall("`(--[^`]+)`", text)]
    assert len(found) > 50
    assert [(file, s, problem(s)) for file, s in found if problem(s)] == []
    assert all(map(problem, ["--colour", f"--sheet '{RAW}'", "--items q*:lower", "--geo cgi"]))


def pasted(message):
    """The options that a real shell makes of the flags with a value in a message."""
    options = {}
    for typed in re.findall(r"`(--[\w-]+[ =][^`]+)`", message):
        run = subprocess.run(
            ["sh", "-c", f"printf '%s\\0' {typed}"], capture_output=True, text=True, check=True
        )
        context = COMMANDS["fit"].make_context("fit", run.stdout.split("\0")[:-1])
        options = {key: value for key, value in context.params.items() if value} | options
    return options


AWKWARD = st.text("ab -,:'\"$*;(é=1", min_size=1, max_size=6).map(str.strip).filter(bool)


@given(name=AWKWARD, word=AWKWARD)
def test_a_remedy_comes_back_through_the_shell_unchanged(name, word):
    for option, value in [("levels", {name: [word, "z"]}), ("missing", [word]), ("sheet", name)]:
        assert parse_options(pasted(remedy(option, value))) == {option: value}


NAME, WORD = "Q's 1, part: $a", 'Skipped, too ill; it\'s "late"'


@pytest.mark.parametrize(
    ("role", "cells"),
    [
        ("items", [0, 1, 2, 3, WORD]),
        ("items", [0, 1, 2, 3, -9]),
        ("items", ["a bit, really", "it's: bad", "none"]),
        ("covariates", [31.5, 42.5, 53.5, 64.5, WORD]),
        ("covariates", [*range(30, 59), -99]),
    ],
)
def test_the_flags_in_a_refusal_settle_it(role, cells):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, 4, (60, 3)), columns=["x1", "x2", "x3"])
    frame = frame.assign(arm=["drug", "placebo"] * 30, **{NAME: (cells * 60)[:60]})
    flags = {"treatment": "arm", "treated": "drug", "control": "placebo", "items": ["x?:lower"]}
    flags[role] = [*flags.get(role, []), f'"{NAME}"' + ":lower" * (role == "items")]
    with pytest.raises(DriftError) as refusal:
        read_trial(frame, **parse_analysis(flags).trial)
    first = re.search(r"`--[\w-]+[ =][^`]+`", str(refusal.value))[0]
    first = first.replace(
        "LOWEST,NEXT,HIGHEST", 'none,"a bit, really","it\'\\\'\'s: bad"'
    )  # ours to say
    assert len(read_trial(frame, **parse_analysis(flags | pasted(first)).trial)) == 60


def test_a_missing_direction_is_asked_for_in_a_form_that_can_be_pasted():
    frame = pd.DataFrame({"arm": ["a", "b"], NAME: [1, 2]})
    with pytest.raises(DriftError) as refusal:
        read_trial(frame, treatment="arm", treated="a", control="b", items=[NAME])
    assert parse_options(pasted(str(refusal.value))) == {"items": {NAME: "lower"}}
