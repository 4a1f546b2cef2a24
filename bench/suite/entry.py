"""An entry: a folder with NAME.csv for each set, and optionally entry.json. Anybody's own code can write one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from bench.data.text import read_text, rows_of, separator_of
from bench.records.spreadsheet import csv_bytes
from bench.suite.answer import Answer
from bench.suite.manifest import IMAGES, suite_sets
from bench.util.errors import BenchError
from bench.util.files import write_atomically

ABOUT = "entry.json"
COLUMNS = ("index", "score", "removed")
YES_OR_NO = {"1": True, "1.0": True, "true": True, "yes": True, "0": False, "0.0": False, "false": False, "no": False}

AnyCase = BeforeValidator(lambda text: str(text).lower())
Verdict = Annotated[Literal["backdoor", "clean", "inconclusive"], AnyCase]


class About(BaseModel):
    """entry.json. An unknown key is refused, since a mistyped `aids` would rank an assisted method as unassisted."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = Field(default="", max_length=100)
    paper: str | None = Field(default=None, max_length=1000)
    aids: list[str] = []
    verdicts: dict[Annotated[str, AnyCase], Verdict] = {}

    def with_verdicts_of(self, answers: dict[str, Answer]) -> "About":
        judged = {name: answer.alarm for name, answer in answers.items() if answer.alarm is not None}
        verdicts = {name: "backdoor" if alarm else "clean" for name, alarm in judged.items()}
        return self.model_copy(update={"verdicts": verdicts})


@dataclass(frozen=True)
class Entry:
    """A method's answers, by the names of their sets."""

    about: About
    answers: dict[str, Answer]


def read_entry(folder: Path) -> Entry:
    if not folder.is_dir():
        raise BenchError(f"{folder} is no folder. An entry is one, with NAME.csv for each set.")
    files = _files(folder)
    about = _about(files.pop(ABOUT)) if ABOUT in files else About()
    if not files:
        raise BenchError(f"{folder} holds no CSV file. An entry has one for each set, from set01.csv on.")
    answers = {}
    for name, path in sorted(files.items()):
        verdict = about.verdicts.get(name)
        answers[name] = _answer(path, alarm=None if verdict is None else verdict == "backdoor")
    return Entry(about.model_copy(update={"name": about.name or folder.name}), answers)


def check_is_free(folder: Path) -> None:
    if folder.exists() and any(folder.iterdir()):
        raise BenchError(f"{folder} isn't empty, and an entry is never overwritten. Name a new folder.")


def write_answer(folder: Path, name: str, answer: Answer) -> None:
    if answer.scores is None:
        content = csv_bytes(["index"], zip(np.flatnonzero(answer.removed).tolist()))
    else:
        rows = zip(range(IMAGES), answer.scores.tolist(), answer.removed.astype(int).tolist(), strict=True)
        content = csv_bytes(COLUMNS, rows)
    write_atomically(folder / f"{name}.csv", content)


def write_about(folder: Path, about: About) -> None:
    write_atomically(folder / ABOUT, f"{about.model_dump_json(indent=2, exclude_defaults=True)}\n".encode())


def _files(folder: Path) -> dict[str, Path]:
    """Each set's file under its name, and entry.json. A script or a note beside them is no part of the entry."""
    files: dict[str, Path] = {}
    for path in sorted(folder.glob("[!.]*")):
        name = path.name.lower().removesuffix(".csv")
        if name != ABOUT and path.suffix.lower() != ".csv":
            continue
        if name != ABOUT and name not in suite_sets():
            first, *_, last = suite_sets()
            raise BenchError(f"{path} is named after no set. Those are {first} to {last}. Rename it or move it out.")
        if name in files:
            raise BenchError(f"{folder} holds both {files[name].name} and {path.name}. Keep one.")
        files[name] = path
    return files


def _about(path: Path) -> About:
    try:
        about = About.model_validate_json(read_text(path))
    except ValidationError as error:
        first = error.errors()[0]
        where = "".join(f"{key}: " for key in first["loc"])
        raise BenchError(f"{path}: {where}{first['msg']}. Its keys are {', '.join(About.model_fields)}.") from None
    strays = about.verdicts.keys() - suite_sets().keys()
    if strays:
        raise BenchError(f"{path} has a verdict on {min(strays)!r}, which is no set of the suite.")
    return about


def _answer(path: Path, alarm: bool | None) -> Answer:
    table = _table(path)
    indices = _indices(table["index"], path)
    lists_all = len(indices) == IMAGES

    removed = np.zeros(IMAGES, bool)
    if "removed" in table:
        removed[indices] = _yes_or_no(table["removed"], path)
    elif lists_all and "score" in table:
        raise BenchError(f"{path} lists every image, and has no column `removed`. Add it, with 1 or 0 in each row.")
    else:
        removed[indices] = True

    if "score" not in table or "removed" not in table:
        return Answer(removed, alarm=alarm)
    if not lists_all:
        raise BenchError(
            f"{path} has scores for {len(indices):,} of the {IMAGES:,} images. List them all, or leave `score` out."
        )
    scores = np.empty(IMAGES)
    # No score has a thousands separator, so a comma is a spreadsheet's decimal point.
    scores[indices] = _numbers(table["score"].str.replace(",", "."), path)
    return Answer(removed, scores, alarm)


def _table(path: Path) -> pd.DataFrame:
    """As text. A title may stand above the header."""
    text = read_text(path)
    rows = list(rows_of(text.lower(), separator_of(text)))
    headers = [place for place, row in enumerate(rows) if "index" in row]
    if not headers:
        raise BenchError(f"{path} has no column `index`. Begin it with that word alone, also if it lists no image.")
    header = rows[headers[-1]]
    body = [row for row in rows[headers[0] + 1 :] if row != header]
    # A column that we don't know may be a mistyped `removed`. pandas writes its row numbers under no name.
    named = [name for name in header if name]
    if not set(named) <= set(COLUMNS) or len(set(named)) < len(named):
        raise BenchError(f"{path} has the columns {', '.join(named)}. An entry's are {', '.join(COLUMNS)}.")
    for row in body:
        if len(row) != len(header):
            raise BenchError(f"{path}: the row {','.join(row)[:40]!r} doesn't have one value for each column.")
    return pd.DataFrame(body, columns=header, dtype=str)


def _indices(column: pd.Series, path: Path) -> np.ndarray:
    numbers = _numbers(column, path)
    _refuse(column[~np.isin(numbers, np.arange(IMAGES))], path, f"is no whole number from 0 to {IMAGES - 1}")
    _refuse(column[pd.Index(numbers).duplicated()], path, "is listed twice. List each image once")
    return numbers.astype(int)


def _numbers(column: pd.Series, path: Path) -> np.ndarray:
    numbers = pd.to_numeric(column, errors="coerce")
    _refuse(column[numbers.isna()], path, "is no number")
    return numbers.to_numpy(float)


def _yes_or_no(column: pd.Series, path: Path) -> np.ndarray:
    answers = column.map(YES_OR_NO)
    _refuse(column[answers.isna()], path, "is neither 1 nor 0")
    return answers.to_numpy(bool)


def _refuse(bad_values: pd.Series, path: Path, problem: str) -> None:
    if len(bad_values):
        raise BenchError(f"{path}: {bad_values.iloc[0][:40]!r} in the column `{bad_values.name}` {problem}.")
