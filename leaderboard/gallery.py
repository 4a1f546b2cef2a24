"""A board's attacks, each with a picture of its trigger, its poison rate and its success rate."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bench.records.schema import Record
from leaderboard.boards import Board
from leaderboard.cases import Case, by_family, without_sources
from leaderboard.methods import ATTACKS, Method, earlier_forms
from leaderboard.statistics import mean
from leaderboard.table import Figure, Name, figure

# measurements/trigger_pictures.py draws them, on CIFAR-10 and with each attack's defaults.
TRIGGER_PICTURES = Path(__file__).parent / "triggers"
DRAWN_FOR = ("cifar10", "cifar10_jpeg")
OWN_PICTURES = ("images", "pattern")

FindPictures = Callable[[Record], dict[str, Path]]


@dataclass(frozen=True)
class Variant:
    """An attack with one number of sources. `rate` and `asr` are means over the seeds that took hold, or else all."""

    sources: int
    rate: Figure
    asr: Figure
    took_hold: Figure


@dataclass(frozen=True)
class Exhibit:
    """One attack. If `is_drawn`, its picture is one of ours, and otherwise its pictures are a record's own."""

    name: Name
    family: str
    variants: list[Variant]
    pictures: list[Path]
    is_drawn: bool
    has_changed_since: bool


def gallery(board: Board, find_pictures: FindPictures) -> list[Exhibit]:
    """The attacks that got as far as a trained model, by family."""
    attacked = [case for case, records in board.cases.items() if not case.is_clean and records[-1].acc is not None]
    exhibits = []
    for family, attacks in by_family(attacked).items():
        by_attack = defaultdict(list)
        for attack, seeds in attacks.items():
            by_attack[without_sources(attack)].append(seeds)
        exhibits += [_exhibit(board, family, variants, find_pictures) for variants in by_attack.values()]
    return exhibits


def _exhibit(board: Board, family: str, variants: list[list[Case]], find_pictures: FindPictures) -> Exhibit:
    records = []
    for seeds in variants:
        records += [record for case in seeds for record in board.cases[case]]
    attack = records[0].attack
    name_with_settings = without_sources(variants[0][0].attack)
    method = ATTACKS.get(attack, Method(""))

    # Looked up and not joined, so that a name in someone else's record can't lead out of the folder.
    drawn = [path for path in TRIGGER_PICTURES.glob("*.png") if path.stem == name_with_settings]
    is_drawn = bool(drawn) and records[0].dataset in DRAWN_FOR
    return Exhibit(
        name=Name(name_with_settings, method.title, method.paper),
        family=family,
        variants=[_variant(board, seeds) for seeds in variants],
        pictures=drawn if is_drawn else _own_pictures(records, find_pictures),
        is_drawn=is_drawn,
        has_changed_since=attack in earlier_forms(records),
    )


def _own_pictures(records: Sequence[Record], find_pictures: FindPictures) -> list[Path]:
    for record in records:
        found = find_pictures(record)
        own = [found[name] for name in OWN_PICTURES if name in found]
        if own:
            return own
    return []


def _variant(board: Board, seeds: list[Case]) -> Variant:
    every_seed = [board.cases[case][-1] for case in seeds]
    held = [record for record in every_seed if record.took_hold]
    described = held or every_seed
    rate = mean(_poison_rate(record) for record in described)
    return Variant(
        sources=board.sources.get(seeds[0].attack, 0),
        rate=Figure("–" if rate is None else f"{rate:.3g}%", rate, described),
        asr=figure(mean(record.asr for record in described), described),
        took_hold=Figure(f"{len(held)}/{len(seeds)}", len(held) / len(seeds), every_seed),
    )


def _poison_rate(record: Record) -> float | None:
    poisons = record.counts.get("poisons")
    images = record.data.get("train")
    if poisons is None or not isinstance(images, int) or not images:
        return None
    return 100 * poisons / images
