"""`bench scan`: is my own training set poisoned? torch loads only once there is something to train."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.cli.summary import out
from bench.core.data_spec import ReadOptions
from bench.core.settings import validated
from bench.core.specs import ModelSpec
from bench.data.reading import Source, locate
from bench.scanner import report_folder
from bench.scanner.clean_copy import check_offered, write_clean
from bench.scanner.sufficiency import check_classes, why_too_few
from bench.scanner.telling import tell_what_was_read
from bench.util.errors import BenchError, explain
from bench.util.fast_import import import_large
from bench.util.progress import say, warn

if TYPE_CHECKING:
    from bench.scanner.own_model import OwnModel

EXIT_STATUS = {"clean": 0, "backdoor": 1, "inconclusive": 3}


def main(arguments: argparse.Namespace) -> int:
    try:
        return _dry_run(arguments) if arguments.dry_run else _scan(arguments)
    except (BenchError, BrokenPipeError):
        raise
    except (Exception, SystemExit) as error:  # Python's own exit status, 1, would say "backdoor"
        raise BenchError(explain(error)) from error


def _locate(arguments: argparse.Namespace) -> Source:
    options = validated(ReadOptions, {name: getattr(arguments, name) for name in ReadOptions.model_fields}, "--")
    return locate(arguments.path, options)


def _dry_run(arguments: argparse.Namespace) -> int:
    source = _locate(arguments)
    collection = source.read_train(preview=True, keep_detail=True)
    tell_what_was_read(source, collection, out.print)
    if len(collection.images) < len(collection.labels):
        out.print(f"A dry run decodes only a sample, here {len(collection.images):,} images. A scan may skip others.")
    check_classes(collection)
    too_few = why_too_few(collection)
    if too_few:
        warn(too_few)
    return 0


def _scan(arguments: argparse.Namespace) -> int:
    report_folder.check_destination(arguments.path, arguments.out, "--out")
    # First of all, so that a scan which fails leaves no older verdict in its place.
    aside = report_folder.set_aside(arguments.out)
    if aside:
        say(f"The last report is now in {aside}.")
    source = _locate(arguments)
    if arguments.write_clean:
        _check_clean_folder(source, arguments.write_clean, arguments.out)
    if bool(arguments.model) != bool(arguments.weights):
        raise BenchError("--model and --weights go together: --model nets.py:Net --weights net.pt")

    import_large("bench.scanner.result")
    import joblib

    from bench.core.hardware import choose_compute, device_line
    from bench.scanner.defense_choice import choose_defense
    from bench.scanner.result import ScanResult
    from bench.scanner.scanning import ScanOptions, run_scan

    options = ScanOptions(
        plugin=choose_defense(arguments.defense, arguments.plugins),
        compute=choose_compute(arguments.device, threads=arguments.threads or joblib.cpu_count()),
        seed=arguments.seed,
        epochs=arguments.epochs,
        pretrained=arguments.pretrained,
        own=_own_model(arguments, source),
    )
    say(device_line(options.compute))
    collection = source.read_train(keep_detail=True)
    tell_what_was_read(source, collection, say)
    source = source.released()
    scan = run_scan(collection, options)

    result = ScanResult(scan, source)
    result.save(arguments.out)
    _tell_verdict(result.report, arguments.out)
    if arguments.write_clean:
        write_clean(source, collection, scan.findings.remove.numpy(), arguments.write_clean)
        out.print(f"Clean copy: {arguments.write_clean} ({len(result.keep):,} images)")
    return EXIT_STATUS[result.verdict]


def _check_clean_folder(source: Source, folder: Path, report: Path) -> None:
    """Before minutes go into the scan."""
    report_folder.check_destination(source.path, folder, "--write-clean")
    is_in_use = folder.exists() and any(folder.iterdir())
    if is_in_use or report.is_relative_to(folder):
        raise BenchError(f"--write-clean needs a new or empty folder of its own, and {folder} isn't one.")
    check_offered(source)


def _own_model(arguments: argparse.Namespace, source: Source) -> "OwnModel | None":
    from bench.scanner.own_model import OwnModel

    if not arguments.model:
        return None
    spec = ModelSpec(name=arguments.model.rpartition(":")[2], factory=arguments.model)
    return OwnModel(spec, arguments.weights, arguments.model_mean, arguments.model_std, source.has_class_folders)


def _tell_verdict(report: dict[str, Any], folder: Path) -> None:
    for backdoor in report["backdoors"]:
        out.print(f"BACKDOOR: {_finding(backdoor)}", style="bold red")
    if report["verdict"] == "clean":
        out.print("CLEAN: no backdoor was found. The report says what that doesn't rule out.", style="bold green")
    elif report["verdict"] == "inconclusive":
        out.print("INCONCLUSIVE: no backdoor was found, but this scan could have missed one.", style="bold yellow")
    elif report["doubts"]:
        out.print("This scan could have missed more.")
    for doubt in report["doubts"]:
        out.print(f"  {doubt}")
    out.print(f"Report:     {folder / 'report.html'}")
    out.print(f"Suspects:   {folder / 'suspects.csv'}")
    out.print(f"To keep:    {folder / 'keep.csv'}")


def _finding(backdoor: dict[str, Any]) -> str:
    suspects = f"{backdoor['suspects']:,} images labelled {backdoor['target']!r}"
    if backdoor["clean_label"]:
        return (
            f"{suspects} seem rightly labelled, but share a mark that moves other images to that class. "
            "A watermark can do that too."
        )
    origin = "" if backdoor["source"] is None else f", many of them from {backdoor['source']!r}"
    return f"{suspects} share a mark and seem wrongly labelled{origin}."
