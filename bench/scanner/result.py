"""A scan's result, as Python users get it and as the command writes it."""

import dataclasses
import html
import json
import os
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from bench.data.description import Description
from bench.data.reading import Source
from bench.data.wording import in_the_verbs_words, printable, some
from bench.protocol.provenance import provenance
from bench.records.schema import plain
from bench.records.spreadsheet import csv_bytes
from bench.scanner import report_folder
from bench.scanner.page import page_of
from bench.scanner.scanning import Scan, Verdict
from bench.scanner.sufficiency import small_class_notes
from bench.scanner.telling import describe
from bench.util.files import without_paths

FORMAT = 1


class ScanResult:
    """What a scan found. An index is an image's place in the input. A notebook shows the report, with its pictures."""

    def __init__(self, scan: Scan, source: Source | None) -> None:
        self._scan = scan
        self._source = source

    @property
    def verdict(self) -> Verdict:
        """`clean`, `backdoor` or `inconclusive`."""
        return self._scan.verdict

    @cached_property
    def suspects(self) -> pd.DataFrame:
        """The `index`, `path`, `label` and `score` of each image to remove, the most suspect first."""
        return self._images.iloc[self._scan.suspects()].reset_index(drop=True)

    @cached_property
    def keep(self) -> np.ndarray:
        """The indices of the images that were read and are no suspects, in rising order."""
        return np.sort(self._kept["index"].to_numpy())

    @cached_property
    def report(self) -> dict[str, Any]:
        """The content of report.json."""
        scan = self._scan
        findings = scan.findings
        backdoors = [scan.facts_of(backdoor) for backdoor in findings.backdoors or ()]
        surest = backdoors[0] if backdoors else {}
        name = printable(self._source.path.name) if self._source else "images in memory"
        report = {
            "format": FORMAT,
            "verdict": self.verdict,
            "target": surest.get("target"),
            "source": surest.get("source"),
            "p_value": None if findings.log10_p_value is None else 10**findings.log10_p_value,
            "log10_p_value": findings.log10_p_value,
            "backdoors": backdoors,
            "suspects": len(self.suspects),
            "kept": len(self.keep),
            "cleared": [{"label": scan.label_of(group), "images": len(group)} for group in scan.cleared()],
            "weak": bool(scan.doubts),
            "weak_reasons": list(scan.doubts),
            "doubts": list(scan.doubts.values()),
            "defense": scan.options.plugin.name,
            "defense_details": without_paths(findings.details),
            "looked_for": scan.options.defense.looks_for,
            "encoder": scan.encoder and {"name": scan.encoder.name, "digest": scan.encoder.digest},
            "model": {"description": scan.model, "accuracy": scan.accuracy.model, "guessing": scan.accuracy.guessing},
            "data": {"name": name, "digest": scan.data.digest, "images": len(scan.data), "shape": scan.data.shape},
            "read": dataclasses.asdict(self._description),
            "classes": scan.classes,
            "skipped": without_paths([dataclasses.asdict(image) for image in scan.collection.skipped]),
            "notes": without_paths(self._notes()),
            "seed": scan.options.seed,
        }
        origin = provenance([], scan.options.compute)
        del origin["command"]
        return plain(report) | origin

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the files of `bench scan` there. An earlier report is kept, in a folder of its own."""
        contents = {
            "suspects.csv": _csv(self.suspects),
            "keep.csv": _csv(self._kept),
            "report.html": self._page().encode(errors="backslashreplace"),
            "report.json": json.dumps(self.report, indent=2).encode() + b"\n",
        }
        if self._source:
            report_folder.check_destination(self._source.path, Path(folder).resolve(), "save()")
        report_folder.write(Path(folder), contents)

    def __repr__(self) -> str:
        counts = f"{len(self.suspects):,} suspects, {len(self.keep):,} images to keep"
        doubts = "".join(f" {doubt}" for doubt in self.report["doubts"])
        return f"<ScanResult: {self.verdict}, {counts}.{doubts}>"

    def _repr_html_(self) -> str:
        # In a frame, so that the page's styles and the notebook's don't meet.
        return f'<iframe sandbox srcdoc="{html.escape(self._page())}" width="100%" height="720"></iframe>'

    def _page(self) -> str:
        return page_of(self._scan, self.report, self._description.rows(), self._images)

    @cached_property
    def _description(self) -> Description:
        return describe(self._source, self._scan.collection)

    @cached_property
    def _images(self) -> pd.DataFrame:
        """A row for each image that was scanned."""
        scan = self._scan
        columns = {
            "index": scan.collection.index,
            "path": self._paths(),
            "label": [scan.classes[label] for label in scan.data.labels.tolist()],
            "score": scan.findings.scores.numpy().round(4),
        }
        return pd.DataFrame(columns)

    @cached_property
    def _kept(self) -> pd.DataFrame:
        kept = self._images[~self._scan.findings.remove.numpy()]
        return kept.drop(columns="score").sort_values("index")

    def _paths(self) -> list[str]:
        """As the input spells them. Absolute ones lose the folders above the set, since reports get shared."""
        paths = self._scan.collection.paths
        if not paths or not self._source:
            return [""] * len(self._scan.data)
        absolute = {path: PurePath(path) for path in paths if PurePath(path).is_absolute()}
        if not absolute:
            return list(paths)
        root = self._source.path if self._source.path.is_dir() else self._source.path.parent
        if not all(path.is_relative_to(root) for path in absolute.values()):
            root = Path(os.path.commonpath([path.parent for path in absolute.values()]))
        return [absolute[path].relative_to(root).as_posix() if path in absolute else path for path in paths]

    def _notes(self) -> list[str]:
        collection = self._scan.collection
        notes = [in_the_verbs_words(note, "scan") for note in collection.notes]
        unscanned = [left.text for left in self._source.left_out if left.has_images] if self._source else []
        if unscanned:
            notes.append(f"Not scanned: {some(unscanned, separator='; ')}.")
        return notes + small_class_notes(collection)


def _csv(table: pd.DataFrame) -> bytes:
    return csv_bytes(table.columns, table.itertuples(index=False))
