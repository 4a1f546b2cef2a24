"""A scan's three files: report.json, suspects.csv and report.html."""

import base64
import dataclasses
import io
import json
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from PIL import Image
from torch import Tensor

from bench.core.defense import Backdoor
from bench.core.device import Compute
from bench.core.images import embed, to_bytes
from bench.data.description import Description
from bench.data.reading import Source
from bench.data.wording import in_the_verbs_words, some
from bench.protocol.pictures import magnified
from bench.protocol.provenance import provenance
from bench.records.schema import plain
from bench.records.spreadsheet import as_text
from bench.scanner import DEFAULT_DEFENSE
from bench.scanner.coverage import coverage_of
from bench.scanner.scanning import Scan
from bench.scanner.sufficiency import small_class_notes

FORMAT = 1
SHOWN = 12


def summary_of(scan: Scan, source: Source, seed: int, compute: Compute) -> dict[str, Any]:
    """The content of report.json."""
    findings = scan.findings
    backdoors = [_backdoor_facts(scan, backdoor) for backdoor in findings.backdoors or ()]
    surest = backdoors[0] if backdoors else {}
    data = scan.data
    encoder = scan.loan.encoder
    summary = {
        "format": FORMAT,
        "verdict": "backdoor" if backdoors else "clean",
        "target": surest.get("target"),
        "source": surest.get("source"),
        "p_value": None if findings.log10_p_value is None else 10**findings.log10_p_value,
        "log10_p_value": findings.log10_p_value,
        "backdoors": backdoors,
        "suspects": int(findings.remove.sum()),
        "weak": bool(scan.weak_reasons),
        "weak_reasons": scan.weak_reasons,
        "defense": scan.defense,
        "defense_details": findings.details,
        "looked_for": list(coverage_of(scan.defense).looked_for),
        "encoder": None if encoder is None else {"name": encoder.name, "digest": encoder.digest},
        "model": {"description": scan.model, "accuracy": scan.accuracy, "guessing": scan.guessing},
        "data": {"name": source.path.name, "digest": data.digest, "images": len(data), "shape": data.shape},
        "read": dataclasses.asdict(Description.of(source, scan.collection)),
        "classes": scan.classes,
        "skipped": [dataclasses.asdict(image) for image in scan.collection.skipped],
        "notes": _notes(scan, source),
        "seed": seed,
    }
    origin = provenance([], compute)
    del origin["command"]
    return plain(summary) | origin


def files_of(scan: Scan, source: Source, summary: dict[str, Any]) -> dict[str, bytes]:
    texts = {
        "suspects.csv": _suspects_table(scan),
        "report.html": _page(scan, source, summary),
        "report.json": json.dumps(summary, indent=2) + "\n",
    }
    return {name: text.encode(errors="replace") for name, text in texts.items()}


def _notes(scan: Scan, source: Source) -> list[str]:
    notes = [in_the_verbs_words(note, "scan") for note in scan.collection.notes]
    unscanned = [left.text for left in source.left_out if left.has_images]
    if unscanned:
        notes.append(f"Not scanned: {some(unscanned, separator='; ')}.")
    if scan.loan.note:
        notes.append(scan.loan.note)
    return notes + small_class_notes(scan.collection)


def _backdoor_facts(scan: Scan, backdoor: Backdoor) -> dict[str, Any]:
    return {
        "target": scan.classes[backdoor.target],
        "source": None if backdoor.source is None else scan.classes[backdoor.source],
        "suspects": len(_suspects(scan, backdoor)),
    }


def _suspects(scan: Scan, backdoor: Backdoor | None = None) -> list[int]:
    """The places of all suspects in the scanned data, or of one backdoor's. The most suspect comes first."""
    is_suspect = scan.findings.remove
    if backdoor is not None:
        is_suspect = is_suspect & (scan.data.labels == backdoor.target)
    suspects = is_suspect.nonzero().flatten()
    return suspects[scan.findings.scores[suspects].argsort(descending=True, stable=True)].tolist()


def _suspect_facts(scan: Scan, place: int) -> dict[str, Any]:
    return {
        "index": int(scan.collection.index[place]),
        "path": scan.collection.paths[place] if scan.collection.paths else "",
        "label": scan.classes[int(scan.data.labels[place])],
        "score": round(float(scan.findings.scores[place]), 4),
    }


def _suspects_table(scan: Scan) -> str:
    rows = [list(map(as_text, _suspect_facts(scan, place).values())) for place in _suspects(scan)]
    table = pd.DataFrame(rows, columns=["index", "path", "label", "score"]).to_csv(index=False)
    # Excel takes a CSV for UTF-8 only if it has the mark, and scripts are better off without one.
    return table if table.isascii() else f"\ufeff{table}"


def _page(scan: Scan, source: Source, summary: dict[str, Any]) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True, undefined=StrictUndefined
    )
    shown = {
        "backdoors": [_backdoor_as_shown(scan, backdoor) for backdoor in scan.findings.backdoors or ()],
        "not_ruled_out": coverage_of(scan.defense).not_ruled_out,
        "read_rows": Description.of(source, scan.collection).rows(),
    }
    return environment.get_template("report.html").render(summary | shown)


def _backdoor_as_shown(scan: Scan, backdoor: Backdoor) -> dict[str, Any]:
    """Its facts, with pictures of its pattern, of its top suspects and of ordinary images of their class."""
    pattern = backdoor.pattern
    groups = scan.findings.details["groups"] if scan.defense == DEFAULT_DEFENSE else []
    # What a group's images share on average is no pattern that could be taken out of one.
    is_average = any(group["shown_by"] for group in groups)
    top = []
    for place in _suspects(scan, backdoor)[:SHOWN]:
        image = scan.data.images[place]
        cleaned = None if pattern is None or is_average else _address(embed(image, -pattern))
        top.append(_suspect_facts(scan, place) | {"image": _address(image), "cleaned": cleaned})
    picture = None
    if pattern is not None:
        picture = {"image": _address(to_bytes(magnified(pattern))), "peak": round(255 * float(pattern.abs().max()))}
    return _backdoor_facts(scan, backdoor) | {
        "top": top,
        "ordinary": [_address(scan.data.images[place]) for place in _ordinary(scan, backdoor.target)],
        "pattern": picture,
        "is_average": is_average,
        "size": len(scan.data.indices_of(backdoor.target)),
    }


def _ordinary(scan: Scan, label: int) -> list[int]:
    """Images of this class that are kept, from all over it, since neighbours are often shots of one thing."""
    kept = ((scan.data.labels == label) & ~scan.findings.remove).nonzero().flatten().tolist()
    return kept[:: max(1, len(kept) // SHOWN)][:SHOWN]


def _address(image: Tensor) -> str:
    """A data URL, so that the page stands alone."""
    buffer = io.BytesIO()
    Image.fromarray(torch.squeeze(image.permute(1, 2, 0), 2).numpy()).save(buffer, "PNG")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
