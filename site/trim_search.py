"""Take the appendix out of the site's search index. Quarto runs this after rendering."""

import json
import os
from pathlib import Path

index = Path(os.environ["QUARTO_PROJECT_OUTPUT_DIR"], "search.json")
entries = json.loads(index.read_text("utf-8"))
kept = [entry for entry in entries if not "".join(entry.get("crumbs", [])).startswith("Appendix")]
index.write_text(json.dumps(kept), "utf-8")
