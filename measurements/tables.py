"""Writes the measured tables of the README and the docs, from the published records and measurements/results/.

A table stands between `<!-- table: NAME -->` and `<!-- end -->`, and the function NAME in doc_tables/ makes it. A test
fails if one is out of date.
"""

import importlib
import pkgutil
import re
from pathlib import Path

import doc_tables
from doc_tables import ROOT, TABLES

from leaderboard.markdown import render_table

BLOCK = re.compile(r"<!-- table: (?P<name>\w+) -->\n.*?<!-- end -->", re.DOTALL)


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    for module in pkgutil.iter_modules(doc_tables.__path__):
        importlib.import_module(f"doc_tables.{module.name}")  # which lists its tables
    paths = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    return {path: BLOCK.sub(_fresh_block, path.read_text(encoding="utf-8")) for path in paths}


def _fresh_block(block: re.Match[str]) -> str:
    name = block["name"]
    table = TABLES[name]()
    text = table if isinstance(table, str) else render_table(table)
    return f"<!-- table: {name} -->\n{text}\n<!-- end -->"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
