"""Quarto runs this after rendering."""

import json
import os
import re
from pathlib import Path

site = Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"])

# The appendix is left out of the search.
index = site / "search.json"
entries = json.loads(index.read_text("utf-8"))
kept = [entry for entry in entries if not "".join(entry.get("crumbs", [])).startswith("Appendix")]
index.write_text(json.dumps(kept), "utf-8")

# Quarto takes any table for a widget, and loads scripts for it from the network. None is needed.
for_widgets = re.compile(
    r"<script (src=\"https://[^\"]*/(jquery|require)\.min\.js\"[^>]*>|[^>]*>define\('jquery'.*?)"
    r"</script>"
)
for page in site.rglob("*.html"):
    page.write_text(for_widgets.sub("", page.read_text("utf-8")), "utf-8")
