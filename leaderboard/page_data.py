"""The records and pictures that the page's script shows when a figure is clicked."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bench.records.schema import Record
from leaderboard.report import Report
from leaderboard.table import figure

# A browser opens a page of this size at once. The cells beyond it show their figures alone.
PICTURE_BYTES = 30_000_000
RATES = {"TPR": "tpr", "FPR": "fpr", "FPR all": "fpr_all", "ASR": "asr", "ASR after": "asr_after", "ACC": "acc"}


class PageData:
    """Numbers each group of records that a figure rests on, so that the page holds every record and group once."""

    def __init__(self, report: Report) -> None:
        self._report = report
        # By identity, since versions of a defense share their records' IDs.
        self._record_numbers = {id(record): number for number, record in enumerate(report.records)}
        self._group_numbers: dict[tuple[int, ...], int] = {}
        self._bytes_spent = 0

    def group(self, records: Sequence[Record]) -> int:
        members = tuple(self._record_numbers[id(record)] for record in records)
        return self._group_numbers.setdefault(members, len(self._group_numbers))

    def picture(self, path: Path) -> str | None:
        """The file as a data address, or None once the page is full."""
        if self._bytes_spent > PICTURE_BYTES:
            return None
        png = path.read_bytes()
        self._bytes_spent += len(png)
        return data_address(png)

    def for_script(self) -> dict[str, Any]:
        """To be called last, when every figure has its group."""
        records = [self._entry(record) for record in self._report.records]
        return {"records": records, "groups": list(self._group_numbers)}

    def _entry(self, record: Record) -> dict[str, Any]:
        pictures = {}
        for name, path in self._report.pictures(record).items():
            address = self.picture(path)
            if address:
                pictures[name] = address
        return {
            "title": record.title,
            "figures": _figures(record),
            "command": record.command,
            "notes": _notes(record, has_pictures=bool(pictures)),
            "pictures": pictures,
        }


def outcome(record: Record) -> str:
    if record.status != "ok":
        words: str = record.status
    elif record.detection in (None, "none"):
        words = "no verdict"
    else:
        words = str(record.detection).replace("_", " ")
    return f"{words} (didn't take hold)" if record.took_hold is False else words


def data_address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _figures(record: Record) -> str:
    parts = [outcome(record)]
    for heading, key in RATES.items():
        rate = getattr(record, key)
        if rate is not None:
            parts.append(f"{heading} {figure(rate)}")
    return ", ".join(parts)


def _notes(record: Record, has_pictures: bool) -> list[str]:
    notes = [f"{record.status}: {record.reason}"] if record.reason else []
    made_at = f", made at commit {record.commit}" if record.commit else ""
    notes.append(f"Record {record.id}.json{made_at}.")
    for key, change in record.adjusted.items():
        if isinstance(change, dict):
            notes.append(f"The preset sets {key} to {change.get('used')}.")
    if record.pictures and not has_pictures:
        notes.append("Its pictures aren't in this page.")
    return notes
