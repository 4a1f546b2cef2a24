"""A scan's report as one HTML page that stands alone."""

import base64
import io
from pathlib import Path
from typing import Any

import pandas as pd
import torch
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from PIL import Image
from torch import Tensor

from bench.core.defense import Backdoor
from bench.core.images import embed, to_bytes
from bench.protocol.pictures import magnified
from bench.scanner.scanning import Scan

SHOWN = 12
CLEARED_GROUPS_SHOWN = 40
SHOWN_OF_A_CLEARED_GROUP = 8
THUMBNAIL = 80  # pixels


def page_of(scan: Scan, report: dict[str, Any], read: dict[str, str], images: pd.DataFrame) -> str:
    """`read` says what was read, and `images` has the index and the path of each image."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"), autoescape=True, undefined=StrictUndefined
    )
    shown = {
        "backdoors": [_backdoor_as_shown(scan, backdoor, images) for backdoor in scan.findings.backdoors or ()],
        "thumbnails": [_thumbnails(scan, group) for group in scan.cleared()[:CLEARED_GROUPS_SHOWN]],
        "blind_spots": scan.options.defense.blind_spots,
        "read_rows": read,
    }
    return environment.get_template("report.html").render(report | shown)


def _backdoor_as_shown(scan: Scan, backdoor: Backdoor, images: pd.DataFrame) -> dict[str, Any]:
    """Its facts, with pictures of its pattern, of its top suspects and of ordinary images of their class."""
    pattern = backdoor.pattern
    top = []
    for place in scan.suspects(backdoor)[:SHOWN]:
        image = scan.data.images[place]
        cleaned = None if pattern is None or backdoor.is_average else _address(embed(image, -pattern))
        top.append(images.iloc[place].to_dict() | {"image": _address(image), "cleaned": cleaned})
    picture = None
    if pattern is not None:
        picture = {"image": _address(to_bytes(magnified(pattern))), "peak": round(255 * float(pattern.abs().max()))}
    return scan.facts_of(backdoor) | {
        "top": top,
        "ordinary": [_address(scan.data.images[place]) for place in _ordinary(scan, backdoor.target)],
        "pattern": picture,
        "is_average": backdoor.is_average,
        "size": len(scan.data.indices_of(backdoor.target)),
    }


def _ordinary(scan: Scan, label: int) -> list[int]:
    """Images of this class that are kept, from all over it, since neighbours are often shots of one thing."""
    kept = ((scan.data.labels == label) & ~scan.findings.remove).nonzero().flatten().tolist()
    return kept[:: max(1, len(kept) // SHOWN)][:SHOWN]


def _thumbnails(scan: Scan, group: Tensor) -> list[str]:
    return [_address(image, THUMBNAIL) for image in scan.data.images[group[:SHOWN_OF_A_CLEARED_GROUP]]]


def _address(image: Tensor, largest_side: int | None = None) -> str:
    """A data URL, so that the page stands alone."""
    picture = Image.fromarray(torch.squeeze(image.permute(1, 2, 0), 2).numpy())
    if largest_side:
        picture.thumbnail((largest_side, largest_side))
    buffer = io.BytesIO()
    picture.save(buffer, "PNG")
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
