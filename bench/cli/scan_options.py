"""The flags of `bench scan`. They stand apart from the command, so that help is instant."""

import argparse

from bench.cli.argument_types import full_path, numbers, positive
from bench.cli.read_options import add_read_options

SCAN_NOTES = """PATH is a folder of class folders, a table of paths and labels, or arrays (NumPy,
Parquet, Arrow, HDF5, MATLAB, torch, idx, CIFAR's batches). It is never changed.

exit status: 0 for clean, 1 for a backdoor, 2 for an error, 3 for inconclusive"""


def add_scan_options(scan: argparse.ArgumentParser) -> None:
    scan.add_argument("path", type=full_path, metavar="PATH", help="the training set")
    scan.add_argument("--dry-run", action="store_true", help="say what was read, and stop before training")
    scan.add_argument("--out", type=full_path, default="bench-scan", metavar="DIR", help="for the report (bench-scan)")
    scan.add_argument("--write-clean", type=full_path, metavar="DIR", help="write a copy without the suspects")
    scan.add_argument("--defense", metavar="NAME", help="any that detects without aids (ours, for any trigger)")
    scan.add_argument(
        "--pretrained", metavar="NAME", help="an encoder: a timm model, a folder or none (photos get one)"
    )
    scan.add_argument(
        "--plugins", type=full_path, action="append", default=[], metavar="PATH", help="your own defenses"
    )
    scan.add_argument("--epochs", type=positive, help="of the small model (by the number of images)")
    scan.add_argument("--seed", type=int, default=0)
    scan.add_argument("--device", default="auto")
    scan.add_argument("--threads", type=positive, help="(all cores)")
    own = scan.add_argument_group("a model that you have trained on this set")
    own.add_argument("--model", metavar="FILE.py:NAME", help="or package.module:NAME")
    own.add_argument("--weights", type=full_path, metavar="FILE", help="its state_dict")
    own.add_argument("--model-mean", type=numbers, default=(0.0,), metavar="R,G,B", help="if it takes normalised input")
    own.add_argument("--model-std", type=numbers, default=(1.0,), metavar="R,G,B")
    add_read_options(scan)
