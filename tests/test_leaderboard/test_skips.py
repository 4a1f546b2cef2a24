"""Skips, defenses that don't apply, and aids that give a clean set away."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from test_leaderboard.making import board_of, make_record, ranked, scores, texts

from leaderboard.paper_tables import paper_tables
from leaderboard.ranking_tables import ranking_table, unranked_table

NO_NORM = {"status": "skipped", "reason": "no batch norm"}


def unranked(records):
    return texts(unranked_table(board_of(records), ranked(records)))


def measured(records, title):
    tables = [table for table in paper_tables(board_of(records)) if table.title == title]
    return [[*row[:2], *row[3:]] for table in tables for row in texts(table) if row[2] == "measured"]


def test_a_defense_that_skipped_every_cell_is_shown_apart_with_its_reason(record):
    records = [record(), record(seed=1), record(attack="none")]
    records += [record("flare", **NO_NORM), record("flare", "none", **NO_NORM), record("flare", seed=7, **NO_NORM)]
    assert unranked(records) == [["flare", "Not applicable: no batch norm"]]
    (ranking,) = ranked(records)
    assert scores(ranking) == {"re": 88}
    assert (len(ranking.attacks), len(ranking.clean)) == (2, 1)
    assert "flare" not in str(paper_tables(board_of(records)))


def test_every_reason_is_given_once_and_in_order(record):
    records = [record("z", seed=seed, status="skipped", reason=reason) for seed, reason in enumerate("dcbadc")]
    records.append(record("a", "none", **NO_NORM))
    assert unranked(records) == [["a", "Not applicable: no batch norm"], ["z", "Not applicable: a; b; c; d"]]


@pytest.mark.parametrize("elsewhere", [{"attack": "none"}, {"seed": 1, "took_hold": False}])
def test_a_defense_that_ran_on_any_other_cell_answers_for_skipping_the_attack(record, elsewhere):
    records = [record(), record("shy", **NO_NORM), record("shy", **elsewhere)]
    (ranking,) = ranked(records)
    assert scores(ranking) == {"re": 88, "shy": 0}
    assert "1 skipped" in str(texts(ranking_table(board_of(records), ranking).only("Sets")))


def test_a_skip_of_the_attack_or_of_the_protocol_is_not_the_defenses(record):
    no_target = {"status": "skipped", "reason": "a clean set has no true target to give", "aids": ["true_target"]}
    records = [record("a", acc=None, took_hold=None, **NO_NORM), record("b", "none", **no_target)]
    records += [record("c", "none", **no_target), record("c", aids=["true_target"], **NO_NORM)]
    assert [why for _, why in unranked(records)] == [
        *["No attack on it took hold"] * 2,
        "Not applicable: no batch norm",
    ]


@given(st.lists(st.booleans(), min_size=6, max_size=6).filter(lambda skips: not all(skips)))
def test_a_skip_scores_what_finding_nothing_scores(skips):
    records = []
    for seed, skipped in enumerate(skips):
        attack = "pattern_c" if seed < 3 else "none"
        found = {"detection": "false_alarm"} if attack == "none" else {}
        nothing = {} if attack == "none" else {"detection": "missed", "tpr": 0, "fpr": 0, "fpr_all": 0}
        records.append(make_record("skips", attack, seed, **(NO_NORM if skipped else found)))
        records.append(make_record("tries", attack, seed, **(nothing if skipped else found)))
    skipping, trying = ranked(records)[0].standings
    for name in ("score", "detected", "false_alarms", "poisons_removed", "clean_removed"):
        assert getattr(skipping, name) == getattr(trying, name)
    assert (skipping.count("skipped"), trying.count("skipped")) == (sum(skips), 0)


def test_the_papers_tables_count_a_skip_as_a_miss_and_say_so(record):
    records = [record(), record(seed=1, **NO_NORM)]
    assert measured(records, "Detection") == [["re", "3SC", "correct 1/2, missed (skipped) 1/2"]]
    assert measured(records, "TPR / FPR") == [["re", "3SC", "45.0 ± 45.0 / 1.0 ± 1.0 (2, 1 skipped)"]]
    assert measured(records, "ASR / ACC after retraining") == [["re", "3SC", "3.0 / 97.0 (1)"]]


def test_ci_with_one_component_everywhere_is_not_applicable_and_in_the_papers_tables_detects_nothing(record):
    records = [record("ci", attack, status="skipped", reason="one component") for attack in ("pattern_c", "none")]
    assert ranked(records) == []
    assert unranked(records) == [["ci", "Not applicable: one component"]]
    assert measured(records, "Detection") == [
        ["ci", "3SC", "missed (skipped) 1/1", ""],
        ["ci", "clean", "", "quiet (skipped) 1/1"],
    ]
    assert measured(records, "TPR / FPR") == [["ci", "3SC", "0.0 / 0.0 (1, 1 skipped)"]]


@pytest.mark.parametrize("aid", ["poison_count", "removal_count", "truth", "true_target", "true_source"])
def test_an_aid_that_gives_a_clean_set_away_leaves_no_false_alarm_figure(record, aid):
    on_clean = {"status": "skipped"} if aid.startswith("true_") else {}
    records = [record("told", aids=[aid]), record("told", "none", aids=[aid], **on_clean)]
    records += [record("aided", aids=["clean_images"])]
    records += [record("aided", "none", seed, aids=["clean_images"], fpr_all=seed) for seed in (0, 1)]
    (ranking,) = ranked(records)
    told, aided = ranking.standings
    assert (told.false_alarms, told.clean, told.count("skipped")) == (None, [], 0)
    # Nor does the clean set that it lacks go missing, or take the other's false alarm with it.
    assert (aided.false_alarms, len(aided.clean), unranked(records)) == (1, 2, [])
    table = ranking_table(board_of(records), ranking)
    assert texts(table.only("False alarms")) == [["–"], ["1/2 (9–91%)"]]
    assert [row[0] for row in measured(records, "Detection") if row[1] == "clean"] == ["aided [aids: clean_images]"]


def test_a_false_alarm_that_was_raised_in_spite_of_such_an_aid_counts(record):
    records = [record(aids=["poison_count"]), record(attack="none", aids=["poison_count"], fpr_all=5)]
    records.append(record(attack="none", seed=1, aids=["poison_count"]))
    assert scores(ranked(records)[0]) == {"re": 88 - 25 / 2}


def test_a_tuned_threshold_gives_no_clean_set_away(record):
    records = [record(attack=attack, aids=["tuned_threshold"]) for attack in ("pattern_c", "none")]
    (standing,) = ranked(records)[0].standings
    assert (standing.false_alarms, len(standing.clean)) == (0, 1)
