"""Writes the measured tables of the README and the docs, from the published records and measurements/results/.

A table stands between `<!-- table: NAME -->` and `<!-- end -->`. A test fails if one is out of date.
"""

import re
from pathlib import Path

from doc_tables import (  # noqa: F401 (each lists tables)
    TABLES,
    field_forms,
    measured,
    paper,
    rankings,
    re_plus,
    re_trials,
    short_study,
    trials,
    winnow,
)

from leaderboard import markdown

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"<!-- table: (?P<name>\w+) -->\n.*?<!-- end -->", re.DOTALL)


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    paths = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
    return {path: BLOCK.sub(_fresh_block, path.read_text(encoding="utf-8")) for path in paths}


def _fresh_block(block: re.Match[str]) -> str:
    name = block["name"]
    table = TABLES[name]()
    return f"<!-- table: {name} -->\n{markdown.render_table(table)}\n<!-- end -->"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
