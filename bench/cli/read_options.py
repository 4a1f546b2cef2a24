"""The flags that say how to read a user's data."""

import argparse

from bench.cli.argument_types import numbers, positive


def add_read_options(scan: argparse.ArgumentParser) -> None:
    files = scan.add_argument_group("for files that leave something open")
    files.add_argument("--label-key", metavar="NAME", help="the array or column of labels")
    files.add_argument("--image-key", metavar="NAME", help="the array or column of images")
    files.add_argument(
        "--labels-from", choices=["folders", "subfolders"], help="the classes are these, whatever they are called"
    )
    files.add_argument("--image-folder", metavar="DIR", help="where a table's paths start")
    files.add_argument(
        "--leave-out", action="append", metavar="PATTERN", help="files or folders that are no part of it"
    )
    files.add_argument("--train-split", action="append", metavar="VALUE", help="the split column's value for training")
    files.add_argument("--layout", choices=["nhwc", "nchw"])
    files.add_argument("--mean", type=numbers, metavar="R,G,B", help="that stored floats were normalised with")
    files.add_argument("--std", type=numbers, metavar="R,G,B")
    files.add_argument("--encoding", help="of a CSV that isn't Unicode, such as cp1252")
    files.add_argument("--size", type=positive, metavar="PIXELS", help="resize to a square of this side")
