"""Reproduces the paper: prints its tables beside ours, and rewrites them in docs/paper.md."""

import re
from pathlib import Path

import paper_figures
import paper_tables

DOCS = Path(__file__).resolve().parents[2] / "docs"

if __name__ == "__main__":
    tables = paper_tables.tables() | {"figure 1": paper_figures.heteroskedastic(DOCS / "figures")}
    paper_figures.homoskedastic(DOCS / "figures")
    paper_figures.weights(DOCS / "figures")
    page = (DOCS / "paper.md").read_text()
    for name, table in tables.items():
        print(f"{name[0].upper()}{name[1:]}\n\n{table}\n")
        page = re.sub(rf"(<!-- {name} -->\n)(\|.*\n)*", rf"\g<1>{table}\n", page)
    (DOCS / "paper.md").write_text(page)
