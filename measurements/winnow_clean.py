"""A default scan of at most 30,000 images with no backdoor.

    python measurements/winnow_clean.py NAME PATH --seeds 0 1 ... [--flipped 0.05] [--labels FILE.npz KEY]

`--labels` swaps in other training labels, such as CIFAR-10N's. Rows are added to those of earlier calls.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from practice.scanning import add_row, facts, sampled, scanned

from bench import ImageSet
from bench.core.data_spec import ReadOptions
from bench.data.collection import class_order
from bench.data.reading import locate
from bench.plugins.truth import with_label_noise


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name")
    parser.add_argument("path", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--flipped", type=float, default=0.0)
    parser.add_argument("--labels", nargs=2, metavar=("FILE", "KEY"))
    arguments = parser.parse_args()

    collection = locate(arguments.path, ReadOptions()).read_train(keep_detail=True)
    data = collection.image_set(class_order(collection.labels))
    labels = "its own"
    if arguments.labels:
        file, labels = arguments.labels
        data = ImageSet(data.images, torch.from_numpy(np.load(file)[labels]).long(), data.num_classes)
    if arguments.flipped:
        labels = f"{arguments.flipped:.0%} flipped"

    for seed in arguments.seeds:
        result = scanned(with_label_noise(sampled(data, seed), arguments.flipped, seed), seed)
        row = {"data": arguments.name, "labels": labels} | facts(result, seed)
        add_row("winnow_clean", row, key=("data", "labels", "seed"))


if __name__ == "__main__":
    main()
