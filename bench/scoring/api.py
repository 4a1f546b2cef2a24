"""The suite from Python: one call scores a function, or an entry's folder."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bench.core.defense import Findings
from bench.core.images import ImageSet
from bench.grid.cells import expand
from bench.grid.overrides import quoted
from bench.plugins.check_findings import check_findings
from bench.protocol import steps
from bench.protocol.cell_inputs import CellInputs
from bench.protocol.frozen.building import channels_last
from bench.scoring.scorecard import Scorecard
from bench.suite.answer import Answer
from bench.suite.entry import About, Entry, check_is_free, read_entry, write_about, write_answer
from bench.suite.entry_records import records_of
from bench.suite.manifest import IMAGES
from bench.suite.row import SET_KEY
from bench.util.errors import BenchError
from bench.util.progress import progress_bar, say
from bench.util.wording import counted

Location = str | os.PathLike[str]
Method = Callable[[np.ndarray, np.ndarray], Any]


def score(
    method: Method | Location,
    *,
    data: Location | None = None,
    sets: Sequence[str] | None = None,
    aids: Sequence[str] = (),
    out: Location | None = None,
) -> Scorecard:
    """Scores a function on the suite, or the entry in a folder.

    The function gets one set's images (uint8, 50,000×32×32×3) and labels (int64), as NumPy arrays. It returns the
    images to remove, as indices or as a mask, or else `Findings`, which add scores and a verdict.

    `data` is the path of CIFAR-10, which is otherwise downloaded. `sets` names some sets in place of all. `aids` says
    what help the function has. `out` is a new folder for the entry, which gets each set's answer as it comes.
    """
    if not callable(method):
        return Scorecard.of(records_of(read_entry(Path(method).expanduser())))

    folder = None if out is None else Path(out).expanduser()
    if folder:
        check_is_free(folder)
    cells = expand(_overrides(data, sets)).cells
    say(f"This calls the function on {counted(len(cells), 'set')} of {IMAGES:,} images, and trains nothing itself.")

    about = About(name=getattr(method, "__name__", type(method).__name__), aids=list(aids))
    answers = {}
    with progress_bar("Running on the suite", len(cells)) as show:
        for cell in cells:
            name = str(cell.suite_set)
            answers[name] = _answer(method, steps.poison(CellInputs.of(cell)).data)
            if folder:
                write_answer(folder, name, answers[name])
                write_about(folder, about.with_verdicts_of(answers))
            show(len(answers))
    return Scorecard.of(records_of(Entry(about, answers)))


def _overrides(data: Location | None, sets: Sequence[str] | None) -> list[str]:
    overrides = ["experiment=suite", "defense=none"]
    if data is not None:
        overrides.append(f"dataset.path={quoted(os.fspath(data))}")
    if sets is not None:
        names = [sets] if isinstance(sets, str) else sets
        overrides.append(f"{SET_KEY}={','.join(map(quoted, names))}")
    return overrides


def _answer(method: Method, data: ImageSet) -> Answer:
    returned = method(channels_last(data.images), data.labels.numpy())
    if returned is None:
        raise BenchError("The function returned None. Return the indices to remove, or [] to remove nothing.")
    has_findings = isinstance(returned, Findings)
    findings = returned if has_findings else Findings(scores=torch.zeros(len(data)), remove=returned)
    checked = check_findings(findings, data, torch.arange(len(data)), seconds=0.0)
    return Answer(
        removed=checked.remove.numpy(),
        scores=checked.scores.numpy() if has_findings else None,
        alarm=None if checked.backdoors is None else bool(checked.backdoors),
    )
