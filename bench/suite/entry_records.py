"""An entry as records, which the leaderboard and MLflow take as they take a plugin's."""

import re
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from bench.records.schema import SUITE, Record
from bench.suite.answer import Answer
from bench.suite.entry import About, Entry
from bench.suite.grading import grade
from bench.suite.manifest import SuiteSet, suite_set
from bench.suite.row import SET_KEY
from bench.util.files import digest

UNNAMED_BACKDOOR = {"target": None, "source": None}


def records_of(entry: Entry) -> list[Record]:
    graded = {name: grade(name, answer) for name, answer in entry.answers.items()}
    # We have no code to hash, so the answers tell two versions of a method apart, and neither replaces the other.
    code = digest(entry.about.model_dump(), graded)
    return [
        Record(**_described(entry.about, code, suite_set(name), answer), **graded[name])
        for name, answer in entry.answers.items()
    ]


def _described(about: About, code: str, frozen: SuiteSet, answer: Answer) -> dict[str, Any]:
    word = re.sub(r"[^A-Za-z0-9_-]", "_", about.name[:40])
    return {
        "id": f"{word}-{SUITE}-{frozen.name}-{code[:10]}",
        "status": "ok",
        "self_reported": True,
        "preset": "",
        "dataset": "cifar10",
        "model": "",
        "seed": 0,
        "attack": SUITE,
        "family": frozen.family if frozen.is_poisoned else None,
        "defense": about.name,
        "defense_code": code,
        "paper": about.paper,
        "aids": sorted(about.aids),
        "backdoors": {None: None, False: [], True: [UNNAMED_BACKDOOR]}[answer.alarm],
        "settings": {"attack": {"name": SUITE, **frozen.identity}},
        "changes": {SET_KEY: frozen.name},
        "command": "bench score ENTRY",
        "created": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "versions": {"cleansebench": version("cleansebench")},
    }
