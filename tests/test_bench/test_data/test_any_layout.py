"""However the small set is laid out, spelt and encoded, it reads as itself or stops with the cause."""

import random

import pytest
from test_bench.test_data.small_set import (
    FORMATS,
    TEST_X,
    TEST_Y,
    X,
    Y,
    assert_holds,
    ids,
    names,
    pictures,
    put,
    read_both,
    save_split,
    table,
)

from bench import BenchError

SPLITS = [
    *(("train", "test"), ("Train", "Val"), ("training_set", "test_set"), ("train_images", "valid_images")),
    *(("TRAINING", "EVALUATION"), ("trainData", "testData"), ("my-train-v2", "my-dev-v2")),
]
CLASSES = [
    *(["ant", "bee", "wasp"], ["0", "1", "2"], ["big cat", "small cat", "dog"], ["bête", "Käfer", "niño"]),
    *(["蟻", "蜂", "蝶"], ["boat", "car", "train"], ["n01", "n02", "n03"]),
]
LITTER = ["README.md", ".DS_Store", "LICENSE.txt", "notes.json", "__MACOSX/._a.png", "code/load.py"]


def as_folders(rng, root, splits, classes):
    patterns = [
        "{label}/{i}",
        "{label}/images/{i}",
        "fold_{half}/{label}/{i}",
        "{label}/part{half}/{i}",
        "x/{label}/{i}",
    ]
    pattern = rng.choice(patterns) + rng.choice([".png", ".PNG", ".jpg", ""])
    for name, images, labels in splits:
        pictures(root / name, pattern, images, [classes[label] for label in labels])


def as_tables(rng, root, splits, classes):
    """Returns what a message may name, if this way of saving them leaves something open."""
    pattern = rng.choice(["{i}.png", "img {i:03}.JPG", "shard_{half}/{i}.png", "images/p{i}.png"])
    spell = rng.choice([list, names, ids, lambda paths: [path.replace("/", "\\") for path in paths]])
    file_key = rng.choice(["file", "image_id", "Path", "Datei"])
    label_key = rng.choice(["label", "Class", "species", "Art", "category_id"])
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "shift_jis" if "蟻" in classes else "cp1252"])
    has_header = rng.random() < 0.8
    above = rng.choice(["", "Labels of 2024\n\n", "\n\n", "# exported\n"])
    options = {"separator": rng.choice(",;\t|"), "header": has_header, "encoding": encoding, "above": above}
    blank = rng.choice([" ", "\xa0"])
    is_inside = rng.random() < 0.5
    is_label_first = rng.random() < 0.3
    for name, images, labels in splits:
        cells = spell(pictures(root / name, pattern, images))
        columns = [(file_key, cells), (label_key, [classes[label].replace(" ", blank) for label in labels])]
        path = root / name / "labels.csv" if is_inside else root / f"{name or 'all'}.csv"
        table(path, dict(columns[::-1] if is_label_first else columns), **options)
    is_ascii = all(name.replace(" ", blank).isascii() for name in classes)
    return None if is_ascii or encoding.startswith("utf") else "encoding option"


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 600), marks=pytest.mark.slow)])
def test_it_reads_as_itself_or_stops_with_the_cause(tmp_path, seeds):
    for seed in seeds:
        print("seed", seed)
        check(tmp_path / str(seed), seed)


def check(tmp_path, seed):
    rng = random.Random(seed)
    root = tmp_path / "set" / rng.choice(["", "archive", "data/v1"])
    train_name, test_name = rng.choice(SPLITS)
    splits = rng.choice([[(train_name, X, Y), (test_name, TEST_X, TEST_Y)], [(train_name, X, Y)], [("", X, Y)]])
    write = rng.choice([as_folders, as_tables, as_tables, None])
    classes = rng.choice(CLASSES) if write else ["0", "1", "2"]
    cause = None
    if write:
        cause = write(rng, root, splits, classes)
    else:
        format = rng.choice(FORMATS)
        for name, images, labels in splits:
            save_split(root, name or "part", images, labels, format)
    for name in rng.sample(LITTER, 2):
        put(root / name, "Some text, with a comma.\n")

    if cause:
        with pytest.raises(BenchError, match=cause):
            read_both(tmp_path / "set")
        return
    found, held = read_both(tmp_path / "set")
    assert_holds(found, X, [classes[label] for label in Y])
    if len(splits) == 2:
        assert_holds(held, TEST_X, [classes[label] for label in TEST_Y])
    else:
        assert held is None
