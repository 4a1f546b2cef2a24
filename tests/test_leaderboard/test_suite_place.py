"""Where the suite stands among the boards."""

import pytest

from bench.cli import main
from bench.suite.manifest import suite_sets


@pytest.mark.parametrize(("defense", "leads"), [("oracle", False), ("mine", True)])
def test_the_suite_leads_once_it_has_more_than_references_and_its_records_are_on_no_board(
    defense, leads, record, store, tmp_path, capsys
):
    frozen = suite_sets()["set01"]
    of_the_suite = record(defense, "suite", settings={"attack": {"name": "suite", **frozen.identity}})
    assert main(["leaderboard", store([of_the_suite, record()]), "--out", "site"]) == 0
    files = {path.name: path.read_text(encoding="utf-8") for path in (tmp_path / "site").iterdir()}
    for text in (capsys.readouterr().out, files["index.html"], files["leaderboard.md"], files["leaderboard.tex"]):
        assert (text.index("The suite (revision 3)") < text.index("5,000 MNIST digits")) == leads
    assert (defense in files["suite.csv"], defense in files["ranking.csv"]) == (True, False)
