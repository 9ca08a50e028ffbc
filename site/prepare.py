"""Quarto passes each notebook through this, from standard input to standard output."""

import json
import re
import sys

FOLDED = re.compile(r"^(#\| [\w-]+): >-?\n((?:#\|  .*\n)+)", re.MULTILINE)


def on_one_line(option: re.Match[str]) -> str:
    """Quarto keeps the line breaks of a folded option, and they break a figure's alt text."""
    text = " ".join(line.removeprefix("#|").strip() for line in option[2].splitlines())
    return f"{option[1]}: {json.dumps(text, ensure_ascii=False)}\n"


notebook = json.load(sys.stdin.buffer)
for cell in notebook["cells"]:
    if cell["cell_type"] == "code":
        cell["source"] = FOLDED.sub(on_one_line, "".join(cell["source"])).splitlines(keepends=True)
    for output in cell.get("outputs", []):
        # Quarto takes any HTML output for a widget, and would load scripts from the network.
        if html := output.get("data", {}).get("text/html"):
            output["data"] = {"text/markdown": ["```{=html}\n", *html, "\n```\n"]}
json.dump(notebook, sys.stdout)
