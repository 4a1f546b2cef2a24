"""The main board of revision 2: who joins it, when it leads, and its published figures."""

import pytest
from test_leaderboard.making import ONE_OF_EACH_FAMILY, board_of, main_board_records, scores, texts

from bench.cli import main
from leaderboard.boards import PUBLISHED, boards
from leaderboard.comparisons import beside_the_paper, beside_zhu
from leaderboard.methods import earlier_forms
from leaderboard.ranking import rankings


def test_the_published_main_board_stands_as_cited_when_a_newcomer_has_run_one_seed():
    records = [record for record in PUBLISHED.records(pytest.fail) if record.preset == "board"]
    one_seed = [record for record in records if record.defense == "ss" and record.seed == 11]
    records += [record.model_copy(update={"defense": "newcomer"}) for record in one_seed]
    (board,) = [board for board in boards(records) if board.is_main]
    ranking, assisted = rankings(board)
    places = {contender.name: place for contender, place in ranking.places.items()}
    assert places == {"winnow": 1, "re_plus": 2, "re": 3, "flare": 3, "ci": 5, "ac": 6, "ss": 7}
    assert [round(scores(ranking)[name], 1) for name in places] == [88.4, 36.6, 24.7, 21.9, 6.4, 1.7, -4.2]
    assert len(assisted.places) == 6


def test_with_no_run_made_the_leaderboard_shows_the_published_results(capsys):
    assert main(["leaderboard"]) == 0
    assert "88.4" in capsys.readouterr().out


def test_the_main_board_leads_if_it_ranks_two_defenses_and_else_the_broadest_other(report, record):
    records = main_board_records("ss")
    for defense in "ab":
        records += [record(defense, seed=seed, preset="paper") for seed in range(9)]
        records += [record(defense, attack, preset=preset) for attack in ("sig", "bpp") for preset in ("quick", "cpu")]
    assert [section.board.records[0].preset for section in report(records).sections] == [
        "cpu",
        "quick",
        "paper",
        "board",
    ]
    assert report(main_board_records("ac", ONE_OF_EACH_FAMILY), main_board_records("ci")).sections[0].board.is_main


def test_data_without_cifar10s_hash_stays_off_the_main_board_and_is_not_called_cifar10(report):
    (section,) = report(main_board_records("ss", data={"digest": "0123456789abcdef", "train": 300})).sections
    assert not section.board.is_main
    assert section.board.heading.startswith("not_cifar10 with")


def test_other_attacks_and_rates_are_ranked_beside_the_main_board_with_its_clean_controls(report):
    records = main_board_records("ss") + main_board_records("ac") + main_board_records("ss", ["plugin"])
    records += main_board_records("ss", ["badnets"], changes={"attack.rate": 0.1})
    made = report(records)
    main, beside = made.sections
    assert len(main.rankings[0].attacks) == 6
    assert [cell.title for cell in beside.board.records if cell.attack == "none"] == ["ss vs none cifar10 seed=10"]
    assert (len(beside.rankings[0].attacks), len(beside.rankings[0].standings[0].clean)) == (2, 1)
    assert len(made.records) == len(records)


@pytest.mark.parametrize(
    ("values", "is_earlier"),
    [({}, True), ({"family": "visible"}, False), ({"versions": {"cleansebench": "0.2.0"}}, False)],
)
def test_a_board_names_the_methods_that_it_measured_before_they_were_corrected(record, values, is_earlier):
    values = {"versions": {"cleansebench": "0.1.0"}} | values
    records = [record("ci", "badnets", **values), record("ss", "pattern_c", **values)]
    assert earlier_forms(records) == (["ci", "badnets"] if is_earlier else [])


def test_ours_stand_beside_others_figures_on_the_cells_that_both_have():
    records = main_board_records("re", ["pattern_c", "wanet"])
    (row,) = texts(beside_the_paper([board_of(records)]))
    assert row[1:] == ["re", "model, preset", "1", "90.0 / 2.0", "99.2 / 6.2"]

    records = main_board_records("strip", ["badnets", "blended"], changes={"attack.rate": 0.009})
    records += main_board_records("ss", ["badnets"])
    assert texts(beside_zhu(records)) == [
        ["strip", "reported by Zhu et al.", "86.2 / 11.7", "4.2 / 10.9"],
        ["strip", "measured: defaults", "90.0 / 0.2", "–"],  # their Blended is fainter
    ]
