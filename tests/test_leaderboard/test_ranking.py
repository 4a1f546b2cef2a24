import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from test_leaderboard.making import ranked, scores, texts

from bench.records.sweeps import find_sweeps
from leaderboard.boards import boards
from leaderboard.paper_tables import paper_tables
from leaderboard.ranking import rankings
from leaderboard.ranking_tables import SCORE, left_out_table, missing_table, ranking_table
from leaderboard.reported import reported
from leaderboard.statistics import mean, standard_error, wilson


def test_the_score_follows_the_written_rule(record):
    attacked = [record(tpr=100, fpr=10, fpr_all=1), record(seed=1, tpr=60, fpr=0, fpr_all=20, detection="wrong_target")]
    clean = [record(attack="none", seed=seed) for seed in range(3)] + [
        record(attack="none", seed=3, detection="false_alarm")
    ]
    (standing,) = ranked(attacked + clean)[0].standings
    assert standing.score == (90 + 40) / 2 - 25 / 4
    assert (standing.detected, standing.attacks, standing.false_alarms, standing.clean_sets) == (1, 2, 1, 4)
    assert (standing.tpr, standing.worst_tpr, standing.fpr, standing.worst_fpr) == (80, 60, 5, 10)


@pytest.mark.parametrize("status", ["failed", "skipped"])
def test_a_crash_or_a_skip_counts_as_a_miss(record, status):
    (ranking,) = ranked(
        [record("a"), record("a", seed=1, status=status), record("b", tpr=50), record("b", seed=1, tpr=50)]
    )
    assert scores(ranking) == {"b": 48, "a": 44}
    last = ranking.standings[-1]
    assert (last.detected, last.worst_tpr, last.asr_after) == (1, 0, (3 + 99) / 2)
    assert (last.crashes, last.skips) == (status == "failed", status == "skipped")


def test_removing_from_a_clean_set_or_crashing_on_it_is_a_false_alarm(record):
    clean = [
        record("a", "none", detection="none", fpr_all=15),
        record("b", "none", status="failed"),
        record("c", "none"),
    ]
    assert scores(ranked([*clean, *map(record, "abc")])[0]) == {"c": 88, "a": 63, "b": 63}


def test_only_common_cells_count_and_what_is_missing_is_shown(record):
    records = [record("a", seed=seed, tpr=tpr) for seed, tpr in enumerate([90, 90, 90, 10])]
    records += [record("b", seed=seed, tpr=80) for seed in range(3)] + [record("new", tpr=100)]
    (ranking,) = ranked(records)
    assert scores(ranking) == {"a": 88, "b": 78}
    assert texts(missing_table([ranking]))[0] == ["b", "pattern_c 3SC seed=3"]
    assert ranking_table(ranking).notes[-1] == "Not ranked: new (too few cells in common with the others)."


def test_a_defense_with_many_more_cells_does_not_push_the_others_out(record):
    seeds = {"keen": 10, "a": 4, "b": 4, "c": 4, "new": 1}
    (ranking,) = ranked([record(name, seed=seed) for name, count in seeds.items() for seed in range(count)])
    assert (set(scores(ranking)), len(ranking.attacks)) == ({"keen", "a", "b", "c"}, 4)
    assert [contender.name for contender in ranking.unranked] == ["new"]


def test_assisted_and_unassisted_are_ranked_apart(record):
    plain, assisted = ranked(
        [record("ss", tpr=20), record("ss", aids=["true_target"], changes={"defense.assisted": True})]
    )
    assert (scores(plain), scores(assisted)) == ({"ss": 18}, {"ss": 88})
    assert texts(ranking_table(assisted))[0][1:3] == ["ss", "the target class"]


def test_an_attack_that_did_not_take_hold_is_listed_and_left_out(record):
    (board,) = boards([record(), record(seed=1, took_hold=False, asr=12.0, tpr=0)])
    assert scores(rankings(board)[0]) == {"re": 88}
    assert [str(cell) for cell in left_out_table(board).rows[0][:3]] == [
        "pattern_c 3SC seed=1",
        "didn't take hold",
        "12.0",
    ]


def test_other_data_models_presets_and_recipes_get_boards_of_their_own(record):
    others = [{"model": "vgg9"}, {"preset": "cpu"}, {"data": {"digest": "f00"}}, {"changes": {"train.epochs": 1}}]
    assert len({board.title for board in boards([record(), *(record(**other) for other in others)])}) == 5


@given(st.integers(1, 200).flatmap(lambda trials: st.tuples(st.integers(0, trials), st.just(trials))))
def test_the_interval_is_scipys_wilson(counts):
    low, high = stats.binomtest(*counts).proportion_ci(method="wilson")
    assert wilson(*counts) == pytest.approx((100 * low, 100 * high), abs=1e-9)


def test_paper_tables_give_mean_error_and_seeds_above_the_reported_figure(record):
    (board,) = boards([record(seed=seed, tpr=tpr) for seed, tpr in enumerate([90, 94, 98])])
    (table,) = [table for table in paper_tables(board) if table.title == "TPR / FPR"]
    assert [[str(cell) for cell in row] for row in table.rows] == [
        ["re", "3SC", "measured", "94.0 ± 2.3 / 2.0 ± 0.0 (3)"],
        ["re", "3SC", "reported", "99.2 / 6.2 †"],
    ]
    assert "Not comparable: ours differs in data, model, preset." in table.notes[-1]


@pytest.mark.parametrize(
    ("values", "tpr", "differences"),
    [
        ({}, "99.2", []),
        ({"dataset": "cifar10_jpeg"}, "99.2", ["data"]),
        ({"changes": {"defense.search": "fast"}}, "99.2", ["defense.search"]),
        ({"changes": {"train.epochs": 3}}, "99.2", ["train.epochs"]),
        ({"defense": "ss"}, "68.2", ["aids"]),
        ({"defense": "ss", "aids": ["removal_count", "true_target"]}, "68.2", []),
        ({"attack": "pattern_a", "changes": {"attack.amplitude": 3}}, "97.2", []),
        ({"attack": "corner_chessboard", "dataset": "mnist", "model": "lenet5"}, "97.3", []),
        ({"attack": "yellow_square", "sources": 12, "dataset": "gtsrb", "model": "nc_cnn_winograd"}, "99.7", []),
    ],
)
def test_a_reported_figure_is_comparable_only_under_the_same_protocol(record, values, tpr, differences):
    found = reported(record(**{"preset": "paper", "dataset": "cifar10", "model": "resnet18_wide"} | values), "tpr")
    assert (found.rows[0]["tpr"], found.differences) == (tpr, differences)


def test_a_sweep_joins_records_that_differ_in_one_setting_alone(record):
    def at(k, **more):
        changes = {"defense.k": k} if k != 1 else {}
        return record(changes=changes | more, settings={"defense": {"k": k}}, tpr=10 * k)

    (sweep,) = find_sweeps([at(1), at(2), at(3), at(4, **{"train.epochs": 1})])
    assert (sweep.setting, sorted(sweep.lines["pattern_c"])) == ("defense.k", [1, 2, 3])


def test_a_sweep_leaves_out_seeds_that_ran_with_the_default_alone(record):
    def at(k, seed):
        return record(changes={"defense.k": k} if k != 1 else {}, settings={"defense": {"k": k}}, seed=seed)

    elsewhere = record(changes={"defense.k": 2, "train.epochs": 1}, settings={"defense": {"k": 2}}, seed=1)
    (sweep,) = find_sweeps([at(1, 0), at(2, 0), at(3, 0), at(1, 1), elsewhere, at(1, 2), at(3, 2)])
    seeds = {k: [cell.seed for cell in records] for k, records in sweep.lines["pattern_c"].items()}
    assert seeds == {1: [0, 2], 2: [0], 3: [0, 2]}


def test_the_oracle_and_random_frame_both_tables_on_their_cases_and_take_no_place(record):
    records = [record(), record("spectre", aids=["poison_count"])]
    records += [record("random", aids=["poison_count"], seed=seed, tpr=1 + seed, fpr=1) for seed in (0, 1)]
    records += [record("oracle", aids=["truth"], tpr=100, fpr=0, fpr_all=0)]
    for ranking, name in zip(ranked(records), ("re", "spectre"), strict=True):
        rows = [tuple(row) for row in texts(ranking_table(ranking).only("Rank", "Defense", SCORE))]
        assert rows == [("–", "oracle", "100.0"), ("1", name, "88.0"), ("–", "random", "0.0")]


def test_the_mean_and_its_error_leave_out_what_is_undefined():
    assert (mean([1, None, 3]), standard_error([1, None, 3])) == (2, 1)
    assert (mean([None]), standard_error([1, None])) == (None, None)
    assert all(0 <= wilson(0, trials)[0] < wilson(trials, trials)[1] <= 100 for trials in range(1, 100))


def test_equal_scores_share_a_place_even_if_they_were_summed_in_another_order(record):
    tprs = {"a": [0.1, 0.2, 0.3], "b": [0.3, 0.2, 0.1], "c": [9, 9, 9], "d": [0, 0, 0]}
    records = []
    for name, values in tprs.items():
        # One case in each family, so that no interval joins them.
        for attack, tpr in zip(("pattern_c", "badnets", "wanet"), values, strict=True):
            records.append(record(name, attack, tpr=tpr, fpr=0, fpr_all=0))
    (ranking,) = ranked(records)
    places = {standing.contender.name: ranking.place(standing) for standing in ranking.standings}
    assert places == {"c": 1, "a": 2, "b": 2, "d": 4}


def test_a_crash_is_chance_takes_no_time_and_is_no_clean_set_left_whole(record):
    records = [record(auroc=100), record(seed=1, status="failed", detection="correct")]
    records += [record(attack="none", fpr_all=10), record(attack="none", seed=1, status="failed")]
    (standing,) = ranked(records)[0].standings
    assert (standing.auroc, standing.seconds, standing.fpr_all_on_clean, standing.detected) == (75, 2, 10, 1)


def test_undefined_rates_count_as_zero_in_the_score(record):
    (standing,) = ranked([record(tpr=None, fpr=None, fpr_all=None)])[0].standings
    assert (standing.score, standing.tpr, standing.worst_tpr, standing.worst_fpr) == (0, 0, 0, None)


def test_a_defense_that_gives_no_verdict_or_is_given_the_target_has_no_detections(record):
    records = [record("ss", detection="none"), record("ss", seed=1, status="failed")]
    records.append(record("told", aids=["true_target"], status="failed"))
    assert [ranking.standings[0].detected for ranking in ranked(records)] == [None, None]


def test_figures_after_retraining_are_over_the_cases_that_all_retrained_defenses_have(record):
    not_retrained = {"asr_after": None, "acc_after": None}
    records = [record("all", seed=seed, asr_after=10 * seed) for seed in range(3)]
    records += [record("some", seed=0, **not_retrained), record("some", seed=1), record("some", seed=2)]
    records += [record("never", seed=0, **not_retrained), record("never", seed=1, **not_retrained)]
    records.append(record("never", seed=2, status="failed"))
    (ranking,) = ranked(records)
    after = {standing.contender.name: (standing.retrained, standing.asr_after) for standing in ranking.standings}
    assert after == {"all": (2, 15), "some": (2, 3), "never": (0, None)}


@pytest.mark.parametrize(("retrained", "after"), [((), (0, None)), ((0,), (0, None)), ((0, 1), (2, 3))])
def test_a_reference_has_figures_after_retraining_only_on_all_of_those_cases(record, retrained, after):
    records = [record("re", seed=seed) for seed in range(2)]
    for seed in range(2):
        figures = {} if seed in retrained else {"asr_after": None, "acc_after": None}
        records.append(record("oracle", seed=seed, **figures))
    (ranking,) = ranked(records)
    assert [(standing.retrained, standing.asr_after) for standing in ranking.references] == [after]


@pytest.mark.parametrize(
    ("cells", "admitted"),
    [
        ({"a": 3, "z": 6}, "az"),
        ({"a": 1, "b": 2, "c": 2}, "abc"),  # exactly half of the widest comparison is enough
        ({"a": 2, "z": 5}, "z"),
        ({"a": 2, "b": 2, "z": 6}, "abz"),  # 3 × 2 is as wide as 1 × 6, and has more defenses
        ({"a": 2, "b": 2, "z": 7}, "z"),
        ({"a": 1, "b": 1, "y": 3, "z": 3}, "yz"),
    ],
)
def test_a_defense_is_ranked_if_it_leaves_half_the_cases_of_the_widest_comparison(record, cells, admitted):
    (ranking,) = ranked([record(name, seed=seed) for name, count in cells.items() for seed in range(count)])
    assert set(scores(ranking)) == set(admitted)


def test_with_no_attack_that_took_hold_nobody_is_ranked(record):
    records = [record(name, took_hold=False) for name in ("b", "a", "oracle")] + [record("a", "none")]
    (ranking,) = ranked(records)
    assert ranking_table(ranking).rows == []
    assert ranking_table(ranking).notes == ["Not ranked: a; b (no cell whose attack took hold)."]
    assert texts(missing_table([ranking])) == [["b", "none seed=0"]]


def test_cases_are_listed_in_order_and_those_that_count_for_nobody_never_go_missing(record):
    records = [record("a", attack, seed) for attack in ("pattern_c", "none") for seed in range(12)]
    records += [record("b", attack, seed) for attack in ("pattern_c", "none") for seed in range(6)]
    (ranking,) = ranked([*records, record("a", seed=20, took_hold=False)])
    assert [case.seed for case in ranking.attacks] == [case.seed for case in ranking.clean] == list(range(6))
    (missing,) = ranking.missing.values()
    assert [case.seed for case in missing] == 2 * list(range(6, 12))


def test_clean_sets_count_for_nothing_where_every_defense_is_told_of_them(record):
    (ranking,) = ranked([record(attack=attack, aids=["poison_count"]) for attack in ("pattern_c", "none")])
    assert ranking.clean == []


def test_a_reference_needs_every_attacked_case_and_has_the_clean_ones_that_it_can_fail(record):
    records = [record(attack=attack, seed=seed) for attack in ("pattern_c", "none") for seed in range(3)]
    for aids in ([], ["poison_count"]):
        records += [record("random", seed=seed, aids=aids) for seed in range(3)] + [record("random", "none", aids=aids)]
    (ranking,) = ranked([*records, record("oracle", aids=["truth"])])
    assert [standing.clean_sets for standing in ranking.references] == [1, 0]
    assert texts(missing_table([ranking])) == [["oracle [aids: truth]", "pattern_c 3SC seed=1; pattern_c 3SC seed=2"]]


def test_references_alone_are_ranked(record):
    assert scores(ranked([record("oracle", aids=["truth"])])[0]) == {"oracle": 88}
