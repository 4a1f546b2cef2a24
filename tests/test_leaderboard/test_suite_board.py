"""The suite's board and its page."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from sklearn.metrics import roc_curve as exact_roc_curve
from test_leaderboard.making import MAIN_BOARD, make_record, texts

from bench.cli import main
from bench.records.store import PUBLIC_DATA, RecordStore
from bench.suite.answer import levels, packed
from bench.suite.grading import Kind, kinds_of
from bench.suite.manifest import suite_sets
from bench.suite.row import FAMILIES
from leaderboard import charts, suite_tables
from leaderboard.suite import suite_board

SETS = list(suite_sets().values())
SETUP = MAIN_BOARD | {"data": {"digest": PUBLIC_DATA["cifar10"]}, "asr_after": None}


@pytest.fixture(autouse=True)
def nothing_published(monkeypatch, tmp_path):
    monkeypatch.setattr("leaderboard.suite.PUBLISHED", RecordStore(tmp_path / "published"))


def row_of(defense, families, sets=SETS, **values):
    """It removes just the poisons of the first so many families, so with every set it scores 100 × families / 6."""
    records = []
    for frozen in sets:
        removed = packed((kinds_of(frozen.name) == Kind.POISON) & (frozen.family in FAMILIES[:families]))
        settings = {"attack": {"name": "suite", **frozen.identity}}
        answer = {"settings": settings, "removed": removed, "scores": removed, "command": f"bench run {frozen.name}"}
        records.append(make_record(defense, "suite", 10, **SETUP | answer | values))
    return records


def at_home(defense, tpr):
    return make_record(defense, "badnets", tpr=tpr, changes={"attack.rate": 0.1}, **SETUP)


def board(records):
    return suite_board(records, pytest.fail)


@pytest.fixture(scope="module")
def records():
    rows = [
        row_of("oracle", 6, aids=["truth"]),
        row_of("none", 0),
        row_of("winnow", 3),
        row_of("flare", 2),
        row_of("psbd", 5),
        row_of("label_check", 4),
        row_of("partial", 6, SETS[1:]),
        row_of("aided", 1, aids=["clean_images"]),
        row_of("<b>told</b>", 6, self_reported=True, paper="javascript:alert(1)"),
    ]
    return [at_home("flare", 95), at_home("psbd", 50), *(record for row in rows for record in row)]


def test_a_rank_takes_every_set_and_a_rivals_passed_home_test(records):
    tables = suite_tables.ranking_tables(board(records))
    unassisted, assisted, handed_in = (texts(t.only("Rank", "Defense", "Score", "Sets", "Home test")) for t in tables)
    assert unassisted == [
        ["–", "oracle", "100.0", "28/28", "–"],
        ["1", "winnow (ours)", "50.0", "28/28", "–"],
        ["2", "flare", "33.3", "28/28", "passed"],
        ["–", "psbd", "83.3", "28/28", "failed"],
        ["–", "label_check", "66.7", "28/28", "not run"],
        ["–", "partial", "–", "27/28", "–"],
    ]
    assert assisted == [["1", "aided", "16.7", "28/28", "–"]]
    assert handed_in == [["–", "<b>told</b>", "100.0", "28/28", "–"]]


def test_a_mean_is_shown_only_over_all_of_its_sets():
    lacking_tact = board(row_of("partial", 6, [frozen for frozen in SETS if frozen.recipe != "tact"]))
    (ranking,) = suite_tables.ranking_tables(lacking_tact)
    assert texts(ranking.only("Poisons removed", "Minutes a set")) == [["–", "–"]]
    assert texts(suite_tables.family_table(lacking_tact).only("faint", "visible")) == [["100.0", "–"]]
    assert texts(suite_tables.attack_table(lacking_tact).only("badnets", "tact")) == [["100", "–"]]


def test_a_published_home_test_counts_for_ones_own_records(tmp_path):
    RecordStore(tmp_path / "published").write(at_home("flare", 95), {})
    own = board(row_of("flare", 2))
    assert own.rank(own.rows[0]) == 1


def test_the_cost_is_the_median_with_the_inspected_networks_training():
    records = row_of("mine", 1, SETS[:2], seconds=30, timings={"defender_model": 90, "victim": 999})
    (row,) = board(records + row_of("mine", 1, SETS[2:3], seconds=9999)).rows
    assert suite_tables.minutes(row) == 2


def test_the_cost_chart_has_the_scored_rows_of_one_kind_of_device_and_no_label_covers_another():
    records = row_of("a", 3, seconds=60) + row_of("b", 3, seconds=600) + row_of("partial", 3, SETS[1:])
    chart = charts.cost_chart(board(records + row_of("card", 3, hardware={"device": "cuda"})))
    assert [(row.name, x, y) for row, x, y, _ in chart.marks] == [("a", 0, 0.5), ("b", chart.minute_ticks[10], 0.5)]
    assert chart.marks[1][3] - chart.marks[0][3] == pytest.approx(charts.LABEL_HEIGHT)


def test_a_curve_from_the_compact_scores_follows_the_exact_one():
    kinds = kinds_of(next(frozen.name for frozen in SETS if frozen.recipe == "wanet"))
    scores = np.random.default_rng(0).normal(size=len(kinds)) + 2 * (kinds == Kind.POISON)
    counted = kinds != Kind.COVER
    fpr, tpr, _ = exact_roc_curve(kinds[counted] == Kind.POISON, scores[counted])
    assert charts.roc_curve(kinds, levels(scores)) == pytest.approx(np.interp(charts.FPR_STEPS, fpr, tpr), abs=0.02)


def test_a_row_with_damaged_scores_has_no_curve():
    (row,) = board(row_of("mine", 6, scores="AAAA")).rows
    assert charts.roc_curves(row) == {}


def test_retraining_is_shown_for_the_sets_that_had_it():
    records = row_of("mine", 6, [frozen for frozen in SETS if frozen.is_poisoned][:3])
    records[0].asr_after = 1
    records[1].asr_after = 4
    assert texts(suite_tables.retraining_table(board(records))) == [["mine", "2", "99.0", "2.5", "97.0", "97.0"]]


def test_the_suite_leads_every_format_and_its_records_are_on_no_other_board(records, store, tmp_path, capsys):
    assert main(["leaderboard", store(records), "--out", "site"]) == 0
    files = {path.name: path.read_text(encoding="utf-8") for path in tmp_path.glob("site/*.*")}
    for text in (capsys.readouterr().out, files["index.html"], files["leaderboard.md"], files["leaderboard.tex"]):
        assert text.index("The suite (revision 3)") < text.index("We wrote both") < text.index("(revision 2)")
    table = pd.read_csv("site/suite.csv", index_col="defense")
    assert table.loc["winnow", ["score", "sets", "rank"]].tolist() == [50, 28, 1]
    assert table.loc["psbd", ["rank", "home_test"]].fillna("").tolist() == ["", "failed"]
    assert ("none" in table.index, "winnow" in files["ranking.csv"]) == (False, False)


def test_records_of_no_defense_alone_make_a_page_that_says_so(store, tmp_path):
    assert main(["leaderboard", store(row_of("none", 0, SETS[:1])), "--out", "site"]) == 0
    assert "No defense has a record" in (tmp_path / "site/index.html").read_text(encoding="utf-8")


def test_the_page_fits_a_phone_and_leads_to_records_rules_and_other_boards(records, store, tmp_path, page):
    assert main(["leaderboard", store(records), "--out", "site"]) == 0
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto((tmp_path / "site/index.html").as_uri())
    expect(page.locator("#ranking tr", has_text="winnow").get_by_text("50.0").first).to_be_in_viewport(ratio=1)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("main b, a[href^=javascript]").count() == 0
    assert (page.locator("#roc polyline").count(), page.locator("#cost circle").count()) == (7 * 6, 6)
    by_attack = page.locator("#attacks tr", has_text="flare").locator("td").all_inner_texts()
    assert by_attack == ["flare", *["100"] * 7, *["0"] * 9]
    expect(page.locator("#home tr", has_text="psbd")).to_contain_text("50.0 / 0.2")
    assert (tmp_path / "site" / page.locator(".notice a").get_attribute("href")).is_file()

    page.locator("#ranking").get_by_role("link", name="aided").click()
    page.locator(".records[open]").get_by_text("set07").first.click()
    assert page.locator("pre:visible").all_inner_texts() == ["bench run set07"]
    page.get_by_role("link", name="Rules", exact=True).click()
    expect(page.get_by_alt_text("The trigger of badnets")).to_have_js_property("naturalHeight", 32)
    page.get_by_role("link", name="other attacks").click()
    expect(page.locator(".ranking .name")).to_have_text(["flare", "psbd"])
