"""cleansebench's public API. Names load on first use, so that the command line and the leaderboard need no torch."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bench.core.attack import Attack, AttackContext, Poisoning
    from bench.core.classifier import Classifier
    from bench.core.defense import Aids, Backdoor, Checkpoint, Defense, DefenseContext, Findings, Histogram
    from bench.core.encoder import Encoder
    from bench.core.images import ImageSet, embed, to_bytes, to_unit
    from bench.grid.notebook import load_results, run
    from bench.scanner.api import scan
    from bench.scanner.result import ScanResult
    from bench.scoring.api import score
    from bench.scoring.scorecard import Scorecard
    from bench.util.errors import BenchError, Skip
    from bench.util.progress import progress_bar

__all__ = [
    "Aids",
    "Attack",
    "AttackContext",
    "Backdoor",
    "BenchError",
    "Checkpoint",
    "Classifier",
    "Defense",
    "DefenseContext",
    "Encoder",
    "Findings",
    "Histogram",
    "ImageSet",
    "Poisoning",
    "ScanResult",
    "Scorecard",
    "Skip",
    "embed",
    "load_results",
    "progress_bar",
    "run",
    "scan",
    "score",
    "to_bytes",
    "to_unit",
]

# Where the names live. The modules that are quickest to import come first.
_HOMES = (
    "bench.util.errors",
    "bench.util.progress",
    "bench.core.images",
    "bench.core.attack",
    "bench.core.defense",
    "bench.grid.notebook",
    "bench.scoring.api",
    "bench.scanner.api",
)


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in map(importlib.import_module, _HOMES):
            if hasattr(home, name):
                return getattr(home, name)
    raise AttributeError(f"module 'bench' has no attribute {name!r}")
