"""The leaderboard as one HTML page that needs no other file and no network."""

from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from bench.records.sweeps import find_sweeps
from leaderboard.cases import Contender
from leaderboard.comparisons import ZHU
from leaderboard.gallery import Exhibit, gallery
from leaderboard.glossary import HINTS, MEANINGS
from leaderboard.page_data import PageData, data_address, outcome
from leaderboard.ranking import Ranking
from leaderboard.ranking_tables import SCORE
from leaderboard.report import SUITE_HEADING, TITLE, Report, Section
from leaderboard.standing import Standing, counted
from leaderboard.statistics import mean
from leaderboard.table import Figure, Name, figure

BEST_SCORE = 100
TICK = 25
REPORTED = ("reported", f"reported by {ZHU}")  # the labels of rows that hold others' figures


@dataclass(frozen=True)
class Axis:
    """The scale of a board's chart of scores. It starts at a tick, at zero or below."""

    lowest: int

    @property
    def ticks(self) -> range:
        return range(self.lowest, BEST_SCORE + 1, TICK)

    def at(self, score: float) -> str:
        """How far along the axis the score lies, as SVG takes it."""
        return f"{100 * (score - self.lowest) / (BEST_SCORE - self.lowest):.1f}%"


@dataclass(frozen=True)
class Drawings:
    """What the page draws for one board.

    `means` has, for each defense and attack that took hold, the mean TPR and FPR over its seeds.
    `sweeps` has the title and the picture of each sweep.
    """

    axis: Axis
    attacks: list[Exhibit]
    means: dict[Contender, dict[str, tuple[float, float]]]
    sweeps: list[tuple[str, str]]


def render(report: Report) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    data = PageData(report)
    environment.filters.update(figure=figure, outcome=outcome, picture=data.picture)
    environment.tests["a_figure"] = lambda cell: isinstance(cell, Figure)
    environment.tests["a_name"] = lambda cell: isinstance(cell, Name)
    environment.globals.update(data=data, hints=HINTS, meanings=MEANINGS, score_column=SCORE, reported_labels=REPORTED)
    boards = [(section, _drawings(report, section)) for section in report.sections]
    template = environment.get_template("page.html")
    return template.render(report=report, boards=boards, title=TITLE, suite_heading=SUITE_HEADING)


def _drawings(report: Report, section: Section) -> Drawings:
    board = section.board
    means = {}
    for ranking in section.rankings:
        for standing in ranking.standings:
            means[standing.contender] = _mean_rates(standing)
    sweeps = [(sweep.title, data_address(sweep.png())) for sweep in find_sweeps(board.records)]
    return Drawings(_axis(section.rankings), gallery(board, report.pictures), means, sweeps)


def _axis(rankings: list[Ranking]) -> Axis:
    """One for both rankings, so that their bars compare."""
    lowest = 0.0
    for ranking in rankings:
        for standing in ranking.rows:
            lowest = min(lowest, standing.score, *(standing.interval or ()))
    # The chart has a margin for a score that is barely under a tick, as that of `random` often is.
    margin = 2
    return Axis(int((lowest + margin) // TICK) * TICK)


def _mean_rates(standing: Standing) -> dict[str, tuple[float, float]]:
    """The mean TPR and FPR on each attack."""
    rates = {}
    for attacks in standing.families.values():
        for attack, seeds in attacks.items():
            tpr = mean(counted(record, "tpr") for record in seeds)
            fpr = mean(counted(record, "fpr") for record in seeds)
            rates[attack] = tpr or 0.0, fpr or 0.0
    return rates
