"""The `bench` command. Each verb is a module here that is imported only when it is used, so that help is instant."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from bench.cli.argument_types import full_path, port_number, work_folder
from bench.cli.scan_options import SCAN_NOTES, add_scan_options
from bench.data.wording import in_the_verbs_words
from bench.util.errors import BenchError, explain
from bench.util.fast_import import import_large

WORKDIR = "bench-runs"
RUN_NOTES = """examples:
  bench run defense=re attack=pattern_c                    one cell, on the quick preset
  bench run defense=re,ss attack=pattern_a,none seed=0,1   a grid
  bench run experiment=strength preset=quick               a named grid, scaled down
  bench run preset=cpu dataset.path=my-images/             on your own data

keys: preset, dataset, dataset.path, model, defender.model, train.epochs, attack, attack.sources, attack.target,
defense, seed, retrain, device, workers, time_limit, plugins, workdir, experiment, hydra/launcher, and each plugin's
settings (see `bench list`).

exit status: 0 if every cell ran, 1 if any failed, 2 if none could start, 3 if time_limit left some to do"""
EXPORT_NOTES = """example:
  bench export attack=badnets seed=1 --out badnets-1
  bench run attack=imported attack.path=badnets-1 defense=ss seed=1"""
SUITE_NOTES = """It writes 4.3 GB. CIFAR-10 is downloaded, unless dataset.path=PATH names a copy.
attack.set=set01,set02 builds only those."""
SCORE_NOTES = """examples:
  bench score my-entry/                    a folder with NAME.csv for each set, from your own code
  bench score mine.py                      a plugin, which is run first
  bench score defense=ss time_limit=600    any defense, with the overrides of `bench run`
  bench score random                       a published row, scored again from its indices

exit status: 0 for a score, 1 if a cell failed, 2 for an error, 3 if sets are missing"""
CHECK_NOTES = "exit status: 0 if all pass, 1 if not, 2 for an error"

# A shell reports a command that a signal ended as 128 plus the signal's number.
INTERRUPTED = 130
PIPE_CLOSED = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Runs one command, and returns its exit status."""
    _escape_what_output_cannot_encode()
    arguments = _parse(argv)
    if arguments.version:
        from importlib.metadata import version  # slow to import

        print("cleansebench", version("cleansebench"))
        return 0
    if arguments.verb is None:
        parser().print_help()
        return 0
    try:
        return import_large(f"bench.cli.{arguments.verb}").main(arguments)
    except KeyboardInterrupt:
        print("\nStopped. The same command carries on from here.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as in `bench list | head`
        # Python flushes the output once more at exit, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (BenchError, OSError, MemoryError) as error:
        print(f"error: {in_the_verbs_words(explain(error), arguments.verb)}", file=sys.stderr)
        return 2


def _escape_what_output_cannot_encode() -> None:
    """Windows writes to pipes and files in a code page, which lacks the papers' symbols and many users' names."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    top = parser()
    arguments, left_over = top.parse_known_args(argv)
    if not left_over:
        return arguments
    # argparse ends a list of positionals at the first flag, so the overrides after one are left over.
    if "overrides" not in arguments or any(word.startswith("-") for word in left_over):
        top.error(f"unrecognized arguments: {' '.join(left_over)}")
    arguments.overrides += left_over
    return arguments


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser("bench", description="One protocol for defenses against backdoor poisoning.")
    top.add_argument("--version", action="store_true", help="print the version")
    verbs = top.add_subparsers(dest="verb", metavar="COMMAND")

    def verb(name: str, summary: str, notes: str | None = None) -> argparse.ArgumentParser:
        layout = argparse.RawDescriptionHelpFormatter
        return verbs.add_parser(name, help=summary, description=summary, epilog=notes, formatter_class=layout)

    _add_run_options(verb("run", "plant a backdoor, run a defense on it, and judge the result", RUN_NOTES))
    _add_suite_options(verb("suite", "write the suite's 28 training sets, to run your own code on", SUITE_NOTES))
    _add_score_options(verb("score", "score an entry or a defense on the suite", SCORE_NOTES))
    _add_leaderboard_options(verb("leaderboard", "rank the defenses, from the records of one or more work folders"))
    add_scan_options(verb("scan", "check your own training set for a backdoor", SCAN_NOTES))
    _add_export_options(verb("export", "write one cell's poisoned set and its truth as plain files", EXPORT_NOTES))
    _add_list_options(verb("list", "show the attacks, defenses, presets, data sets, models and experiments"))
    _add_new_options(verb("new", "write a working attack or defense to start from, as NAME.py"))
    _add_check_options(verb("check", "run the contract test on your plugins", CHECK_NOTES))
    _add_ui_options(verb("ui", "open MLflow's UI on a work folder"))
    _add_workdir(verb("sync", "send MLflow the records that it lacks"))
    return top


def _add_run_options(run: argparse.ArgumentParser) -> None:
    run.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides; commas make a grid")
    run.add_argument("--dry-run", action="store_true", help="list the cells, and which are done")


def _add_suite_options(suite: argparse.ArgumentParser) -> None:
    suite.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="dataset.path, attack.set or workdir")
    suite.add_argument("--out", type=full_path, required=True, metavar="DIR", help="gets a folder for each set")


def _add_score_options(score: argparse.ArgumentParser) -> None:
    score.add_argument("overrides", nargs="+", metavar="METHOD", help="an entry, a plugin, overrides or a row's name")
    score.add_argument("--json", action="store_true", help="print the figures as JSON")
    score.add_argument("--save", type=full_path, metavar="DIR", help="write the row's records here, to hand them in")


def _add_leaderboard_options(board: argparse.ArgumentParser) -> None:
    board.add_argument("workdirs", nargs="*", type=work_folder, metavar="WORKDIR", help=f"default: {WORKDIR}")
    board.add_argument("--out", type=work_folder, metavar="DIR", help="also write HTML, Markdown, CSV and LaTeX here")
    board.add_argument("--tables", action="store_true", help="print every table")
    board.add_argument("--published", action="store_true", help="show the records that come with cleansebench")


def _add_export_options(export: argparse.ArgumentParser) -> None:
    export.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for `bench run`, for one poisoned set")
    export.add_argument("--out", type=full_path, required=True, metavar="DIR", help="a new or empty folder")


def _add_list_options(listing: argparse.ArgumentParser) -> None:
    listing.add_argument("overrides", nargs="*", metavar="plugins=PATH", help="your own plugins too")


def _add_new_options(new: argparse.ArgumentParser) -> None:
    new.add_argument("kind", choices=["attack", "defense"])
    new.add_argument("name", metavar="NAME")


def _add_check_options(check: argparse.ArgumentParser) -> None:
    check.add_argument("path", type=full_path, metavar="FILE", help="a plugin, or a folder of them")
    check.add_argument(
        "--device",
        default="auto",
        help="where to check after the CPU: cuda, mps, fake-cuda, fake-mps, or cpu for nowhere "
        "(the GPU if there is one, and else both fake ones)",
    )


def _add_ui_options(ui: argparse.ArgumentParser) -> None:
    _add_workdir(ui)
    ui.add_argument("--port", type=port_number, help="default: a free one")
    ui.add_argument("--no-browser", action="store_true", help="only print the address")


def _add_workdir(verb: argparse.ArgumentParser) -> None:
    verb.add_argument("workdir", nargs="?", type=work_folder, default=WORKDIR, help=f"default: {WORKDIR}")
