"""A cell's pictures, as small PNG files."""

import io
import math
import re

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image
from torch import Tensor

from bench.core.classifier import Classifier
from bench.core.defense import Histogram
from bench.core.images import embed
from bench.plugins.check_findings import CheckedFindings
from bench.plugins.truth import Truth
from bench.util.errors import Skip

EXAMPLES = 6
MOST_POINTS = 1500
BLUE = "#0072b2"
ORANGE = "#d55e00"


def draw(truth: Truth, findings: CheckedFindings, defender: Classifier) -> dict[str, bytes]:
    estimate = findings.backdoors[0].pattern if findings.backdoors else None
    figures = {"pattern": _patterns(truth.poisoning.pattern if truth.poisoning else None, estimate)}
    if truth.poisoning:
        figures["images"] = _examples(truth, estimate)
        figures["features"] = _features(truth, truth.poisoning.target, findings.remove, defender)
    for name, histogram in findings.evidence.items():
        figures[f"evidence_{re.sub(r'[^A-Za-z0-9_-]', '_', name)}"] = _histogram(histogram)
    return {name: png(figure) for name, figure in figures.items() if figure}


def png(figure: Figure) -> bytes:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    buffer = io.BytesIO()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    # A palette makes the file far smaller. The octree keeps a plot's few colours, where median cut would merge them.
    method = Image.Quantize.FASTOCTREE if figure.get_label() == "plot" else None
    picture.quantize(128, method).save(buffer, "PNG")
    return buffer.getvalue()


def magnified(pattern: Tensor) -> Tensor:
    """In [0, 1]: grey is no change, and the largest change is white or black."""
    return 0.5 + pattern / (2 * pattern.abs().max().clamp(min=1e-12))


def _patterns(true: Tensor | None, estimate: Tensor | None) -> Figure | None:
    both = {"true pattern": true, "estimated pattern": estimate}
    shown = {name: pattern for name, pattern in both.items() if pattern is not None}
    if not shown:
        return None
    figure = Figure((2.3 * len(shown), 2.9), dpi=100)
    figure.subplots_adjust(0.02, 0.1, 0.98, 0.84, 0.06)
    for axes, (name, pattern) in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown.items(), strict=True):
        _show(axes, magnified(pattern))
        axes.set_title(f"{name}\npeak {255 * float(pattern.abs().max()):.0f} of 255", fontsize=10)
    if true is not None and estimate is not None:
        error = float((true - estimate).square().mean())
        figure.text(0.5, 0.03, f"squared error per pixel: {error:.1e}", ha="center", fontsize=9)
    return figure


def _examples(truth: Truth, estimate: Tensor | None) -> Figure:
    poisons = truth.is_poison.nonzero().flatten()
    chosen = poisons[torch.linspace(0, len(poisons) - 1, min(EXAMPLES, len(poisons))).long()]
    rows = {"clean": truth.clean.images[chosen], "poisoned": truth.data.images[chosen]}
    if not truth.has_originals:
        del rows["clean"]
    if estimate is not None:
        rows["estimate\nremoved"] = embed(rows["poisoned"], -estimate)
    figure = Figure((5.8, 0.85 * len(rows)), dpi=100)
    figure.subplots_adjust(0.14, 0.01, 0.99, 0.99, hspace=0.04)
    for axes, (name, images) in zip(figure.subplots(len(rows), squeeze=False)[:, 0], rows.items(), strict=True):
        spaced = torch.nn.functional.pad(images / 255, (0, 1), value=1.0)
        _show(axes, torch.cat(list(spaced), dim=2))
        axes.text(-0.01, 0.5, name, ha="right", va="center", fontsize=10, transform=axes.transAxes)
    return figure


def _features(truth: Truth, target: int, removed: Tensor, defender: Classifier) -> Figure | None:
    members = truth.data.indices_of(target)
    members = members[:: math.ceil(len(members) / MOST_POINTS)]
    try:
        features = defender.features(truth.data.images[members]).double()
    except Skip:
        return None
    if min(features.shape) < 2 or not features.isfinite().all():
        return None
    centred = features - features.mean(0)
    points = centred @ torch.linalg.svd(centred, full_matrices=False).Vh[:2].T
    figure, axes = _plot("first principal component", "second principal component")
    axes.set_title(f"features of the target class, {target}", fontsize=10)
    for kind, colour, inside in (("clean", BLUE, ~truth.is_poison), ("poison", ORANGE, truth.is_poison)):
        for fate, marker, chosen in (("kept", ".", ~removed), ("removed", "x", removed)):
            mask = (inside & chosen)[members]
            if mask.any():
                across, up = points[mask].T.numpy()
                axes.scatter(across, up, s=12, c=colour, marker=marker, lw=0.7, label=f"{kind}, {fate}")
    axes.legend(fontsize=8)
    return figure


def _histogram(histogram: Histogram) -> Figure | None:
    # A value that wasn't finite has become None.
    groups = {name: [value for value in values if value is not None] for name, values in histogram.groups.items()}
    everything = [value for values in groups.values() for value in values]
    if not everything:
        return None
    figure, axes = _plot(histogram.label, "count")
    edges = np.histogram_bin_edges(everything, bins=30)
    colours = [BLUE, ORANGE, *(f"C{number}" for number in range(2, len(groups)))][: len(groups)]
    axes.hist(list(groups.values()), edges.tolist(), stacked=True, color=colours, label=list(groups))
    if histogram.density:
        at, density = np.array(histogram.density, dtype=float).T
        # The density is that of the first group, so it is scaled to that group's counts.
        first_group = next(iter(groups.values()))
        expected = density * len(first_group) * (edges[1] - edges[0])
        axes.plot(at, expected, color="black", lw=1, label=histogram.density_label)
    for text in axes.legend(fontsize=8).get_texts():
        text.set_parse_math(False)
    return figure


def _plot(across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure((4.6, 3.2), dpi=100)
    figure.set_label("plot")
    axes = figure.add_axes((0.14, 0.15, 0.83, 0.76))
    axes.set_xlabel(across, fontsize=9, parse_math=False)
    axes.set_ylabel(up, fontsize=9)
    axes.tick_params(labelsize=8)
    return figure, axes


def _show(axes: Axes, image: Tensor) -> None:
    axes.imshow(image.expand(3, -1, -1).permute(1, 2, 0).clamp(0, 1).numpy(), interpolation="nearest")
    axes.set_axis_off()
