"""What a record says by itself of its row and of its training set. A score rests on nothing else."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from bench.records.schema import CONTROL, Record
from leaderboard.families import family_of, in_order
from leaderboard.methods import DEFENSES, OURS

# A name leaves these out, since the aids already say whether a defense was assisted or calibrated.
SHOWN_BY_AIDS = ("defense.assisted", "defense.calibrate")
OTHER_LABELS = "dataset.labels"
UNRECORDED = "unrecorded"  # the version in records that have no `defense_code`


@dataclass(frozen=True, order=True)
class Contender:
    """One version of a defense. `name` spells out the settings that differ from the preset's."""

    name: str
    aids: tuple[str, ...]

    @property
    def defense(self) -> str:
        """The plugin's name, without its settings."""
        return self.name.partition(" ")[0]

    @property
    def label(self) -> str:
        return f"{self.name} [aids: {', '.join(self.aids)}]" if self.aids else self.name


@dataclass(frozen=True, order=True)
class Case:
    """A cell without its defense: one training set. `attack` spells out changed settings. A clean set has no family."""

    attack: str
    seed: int
    family: str

    @property
    def is_clean(self) -> bool:
        return not self.family

    @property
    def label(self) -> str:
        return f"{self.attack} seed={self.seed}"


Cells = dict[Case, Record]


def contender_of(record: Record) -> Contender:
    changed = [key for key in record.changes if key.startswith("defense.") and key not in SHOWN_BY_AIDS]
    return Contender(" ".join([record.defense, *spelt(record, changed)]), tuple(record.aids))


def case_of(record: Record) -> Case:
    # An attacked cell that crashed early has no target either, but then it has no trained model.
    planted_nothing = record.target is None and record.acc is not None
    family = "" if record.attack == CONTROL or planted_nothing else family_of(record)
    return Case(" ".join([record.attack, *spelt(record, case_settings(record))]), record.seed, family)


def case_settings(record: Record) -> list[str]:
    """The attack's changed settings. With no attack, other labels are one more clean control for the same data."""
    changed = [key for key in record.changes if key.startswith("attack.")]
    if record.attack == CONTROL and OTHER_LABELS in record.changes:
        changed.append(OTHER_LABELS)
    return changed


def by_version(records: Iterable[Record]) -> dict[str, list[Record]]:
    """One defense's records, by the version of its code.

    Before `defense_code`, a built-in defense is one version. For a plugin there is only the fingerprint, which also
    hashes the attack's code: a version ends where an attack comes again with another fingerprint.
    """
    versions = defaultdict(list)
    older_version = UNRECORDED
    fingerprints: dict[str, str] = {}
    for record in sorted(records, key=lambda record: record.created):
        if not record.defense_code and record.defense not in DEFENSES.keys() | OURS.keys():
            if fingerprints.get(record.attack, record.fingerprint) != record.fingerprint:
                older_version = record.fingerprint
                fingerprints = {}
            fingerprints[record.attack] = record.fingerprint
        versions[record.defense_code or older_version].append(record)
    return versions


def by_family(cases: Iterable[Case]) -> dict[str, dict[str, list[Case]]]:
    """These attacked cases by family, and within that by attack, in the order in which they are shown."""
    cases = sorted(cases, key=lambda case: (attack_order(case.attack), case))
    grouped: dict[str, dict[str, list[Case]]] = {family: {} for family in in_order(case.family for case in cases)}
    for case in cases:
        grouped[case.family].setdefault(case.attack, []).append(case)
    return grouped


def attack_order(attack: str) -> tuple[bool, bool, str]:
    """The paper's patterns first and side by side, then other attacks, then those with changed settings."""
    has_changes = " " in attack
    return has_changes, not attack.startswith("pattern_"), attack


def without_sources(attack: str) -> str:
    """For tables that have a row for each number of source classes."""
    return re.sub(r" sources=\d+(?!\S)", "", attack)


def spelt(record: Record, keys: Iterable[str]) -> list[str]:
    """These changed settings, each as NAME=VALUE."""
    settings = []
    for key in sorted(keys):
        name = key.removeprefix("attack.").removeprefix("defense.")
        value = record.changes[key]
        text = value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))
        settings.append(f"{name}={text}")
    return settings
