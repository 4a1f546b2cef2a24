"""`bench scan`: is my own training set poisoned? torch loads only once there is something to train."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.cli.summary import out
from bench.core.data_spec import ReadOptions
from bench.core.settings import validated
from bench.core.specs import ModelSpec
from bench.data.collection import Collection
from bench.data.description import Description
from bench.data.reading import Source, locate
from bench.data.wording import in_the_verbs_words
from bench.scanner import DEFAULT_DEFENSE, REPORT_FILES
from bench.scanner.clean_copy import write_clean
from bench.scanner.sufficiency import check_classes, why_too_few
from bench.util.errors import BenchError, explain
from bench.util.fast_import import import_large
from bench.util.files import write_atomically
from bench.util.progress import say, warn

if TYPE_CHECKING:
    from bench.scanner.own_model import OwnModel


def main(arguments: argparse.Namespace) -> int:
    try:
        options = validated(ReadOptions, {name: getattr(arguments, name) for name in ReadOptions.model_fields}, "--")
        source = locate(arguments.path, options)
        return _dry_run(source, arguments) if arguments.dry_run else _scan(source, arguments)
    except (BenchError, BrokenPipeError):
        raise
    except (Exception, SystemExit) as error:  # Python's own exit status, 1, would say "backdoor"
        raise BenchError(explain(error)) from error


def _keeps_detail(arguments: argparse.Namespace) -> bool:
    """Other defenses, and a user's own model, get photos at the size that they have always had."""
    return arguments.defense == DEFAULT_DEFENSE and not arguments.model


def _dry_run(source: Source, arguments: argparse.Namespace) -> int:
    collection = source.read_train(preview=True, keep_detail=_keeps_detail(arguments))
    _tell_what_was_read(source, collection, out.print)
    if len(collection.images) < len(collection.labels):
        out.print(f"A dry run decodes only a sample, here {len(collection.images):,} images. A scan may skip others.")
    check_classes(collection)
    too_few = why_too_few(collection)
    if too_few:
        warn(too_few)
    return 0


def _scan(source: Source, arguments: argparse.Namespace) -> int:
    _check_destinations(source, arguments.out, arguments.write_clean)
    if bool(arguments.model) != bool(arguments.weights):
        raise BenchError("--model and --weights go together: --model nets.py:Net --weights net.pt")

    import_large("bench.scanner.report")
    import joblib

    from bench.core.hardware import choose_compute, device_line
    from bench.plugins.registry import load_plugins
    from bench.scanner import report
    from bench.scanner.lending import choose_loan
    from bench.scanner.scanning import ScanOptions, check_defense, scan

    plugin = load_plugins(tuple(arguments.plugins)).get("defense", arguments.defense)
    compute = choose_compute(arguments.device, threads=arguments.threads or joblib.cpu_count())
    say(device_line(compute))

    collection = source.read_train(keep_detail=_keeps_detail(arguments))
    _tell_what_was_read(source, collection, say)
    check_classes(collection)
    too_few = why_too_few(collection)
    if too_few:
        raise BenchError(too_few)
    check_defense(plugin)
    loan = choose_loan(arguments.pretrained, plugin.name, min(collection.images.shape[1:3]))
    if loan.note:
        warn(loan.note)
    options = ScanOptions(seed=arguments.seed, epochs=arguments.epochs, own=_own_model(arguments, source), loan=loan)
    result = scan(collection, plugin, compute, options)

    summary = report.summary_of(result, source, arguments.seed, compute)
    for name, content in report.files_of(result, source, summary).items():
        write_atomically(arguments.out / name, content)
    _tell_verdict(summary, arguments.out)
    if arguments.write_clean:
        write_clean(source, collection, result.findings.remove.numpy(), arguments.write_clean)
        out.print(f"Clean copy: {arguments.write_clean} ({len(collection.labels) - summary['suspects']:,} images)")
    return 1 if summary["backdoors"] else 0


def _check_destinations(source: Source, report_folder: Path, clean_folder: Path | None) -> None:
    """Before minutes go into the scan."""
    for flag, place in (("--out", report_folder), ("--write-clean", clean_folder)):
        if place is None:
            continue
        if place.is_relative_to(source.path) or any(place / name == source.path for name in REPORT_FILES):
            raise BenchError(f"Writing to {place} would change the input. Give {flag} a folder outside it.")
        nearest = next(folder for folder in (place, *place.parents) if folder.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise BenchError(f"Can't write to {nearest}. Give {flag} another folder.")
    if clean_folder is None:
        return
    is_in_use = clean_folder.exists() and any(clean_folder.iterdir())
    if is_in_use or report_folder.is_relative_to(clean_folder):
        raise BenchError(f"--write-clean needs a new or empty folder of its own, and {clean_folder} isn't one.")


def _own_model(arguments: argparse.Namespace, source: Source) -> "OwnModel | None":
    from bench.scanner.own_model import OwnModel

    if not arguments.model:
        return None
    spec = ModelSpec(name=arguments.model.rpartition(":")[2], factory=arguments.model)
    return OwnModel(spec, arguments.weights, arguments.model_mean, arguments.model_std, source.has_class_folders)


def _tell_what_was_read(source: Source, collection: Collection, tell: Callable[[str], None]) -> None:
    description = Description.of(source, collection)
    _, height, width, _ = collection.images.shape
    classes = len(description.class_counts)
    tell(f"Read {len(collection.labels):,} images of {width}×{height} in {classes:,} classes.")
    for title, text in description.rows().items():
        tell(f"  {title + ':':<10}{text}")
    for note in collection.warnings():
        warn(in_the_verbs_words(note, "scan"))


def _tell_verdict(summary: dict[str, Any], folder: Path) -> None:
    for backdoor in summary["backdoors"]:
        origin = "" if backdoor["source"] is None else f", many of them from {backdoor['source']!r}"
        finding = f"{backdoor['suspects']:,} images labelled {backdoor['target']!r} look planted{origin}"
        out.print(f"BACKDOOR: {finding}.", style="bold red")
    if not summary["backdoors"]:
        style = "bold yellow" if summary["weak"] else "bold green"
        out.print("CLEAN: no backdoor was found. The report says what that doesn't rule out.", style=style)
    if "too_small" in summary["weak_reasons"]:
        out.print("This verdict is weak: the set is too small to judge.")
    if "poor_model" in summary["weak_reasons"]:
        model = summary["model"]
        out.print(
            f"This verdict is weak: accuracy is {model['accuracy']:.0f}%, and guessing gives {model['guessing']:.0f}%."
        )
    out.print(f"Report:     {folder / 'report.html'}\nSuspects:   {folder / 'suspects.csv'}")
