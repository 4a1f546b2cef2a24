"""Which folders and tables are the training set, its labels and its test split."""

import json
import shlex
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from test_bench.test_data.small_set import (
    FORMATS,
    NAMES,
    TEST_NAMES,
    TEST_X,
    TEST_Y,
    X,
    Y,
    assert_holds,
    held_out_pictures,
    ids,
    names,
    pictures,
    put,
    read,
    read_both,
    save_split,
    table,
)

from bench import BenchError
from bench.cli import main
from bench.core.data_spec import ReadOptions
from bench.data.reading import locate


@pytest.fixture
def root(tmp_path):
    return tmp_path / "set"


def left_out(root):
    return [left.text for left in locate(root, ReadOptions()).left_out]


@pytest.mark.parametrize(
    ("train", "test"),
    [
        ("training_set/{label}/{i}.png", "test_set/{label}/{i}.png"),
        ("bd_train_dataset/{label}/{i}.png", "bd_test_dataset/{label}/{i}.png"),
        ("seg_train/seg_train/{label}/{i}.png", "seg_test/seg_test/{label}/{i}.png"),
        ("archive/v2/TRAIN/{label}/{i}.png", "archive/v2/Validation/{label}/{i}.png"),
        ("trainset/{label}/{i}.png", "valset/{label}/{i}.png"),
        ("Training Data/{label}/images/{i}.png", "Testing Data/{label}/{i}.png"),
        ("train2021/{label}/{i}.png", "val2021/{label}/{i}.png"),
        ("images/{label}/{i}.png", "holdout/{label}/{i}.png"),
        ("{label}/train/{i}.png", "{label}/test/{i}.png"),
        ("train_part{half}/{label}/{i}.png", "test/{label}/{i}.png"),
        ("train/fold{half}/{label}/{i}.png", "test/{label}/{i}.png"),
        ("fold_{half}/{label}/{i}.png", None),
        ("Batch {half}/{label}/{i}.png", None),
        ("images_00{half}/{label}/{i}.png", None),
        ("{label}/batch_{half}/{i}.png", None),
        ("{label}/patient{i}/scan.png", None),
    ],
)
def test_splits_and_folds_are_never_the_classes(root, train, test):
    pictures(root, train)
    if test:
        held_out_pictures(root, test)
    found, held = read_both(root)
    assert_holds(found)
    assert found.notes == []
    if test:
        assert_holds(held, TEST_X, TEST_NAMES)
    else:
        assert held is None


@pytest.mark.parametrize("beside", ["samples", "single_prediction", "unlabeled", "docs/img", "test/unknown", "test"])
@pytest.mark.parametrize("train", ["train", "flowers"])
def test_pictures_beside_the_set_are_named_and_left_out(root, train, beside):
    pictures(root, train + "/{label}/{i}.png")
    held_out_pictures(root, beside + "/{i}.png")
    found, held = read_both(root)
    assert_holds(found)
    assert held is None
    assert left_out(root) == [f"{beside.partition('/')[0]}/ (6 images)"]


def test_no_image_goes_unmentioned(root):
    pictures(root, "{label}/images/{i}.png")
    for name in ("cover.png", "ant/masks/0.png", "bee/.hidden.png", "bee/._hidden.png", "bee/images/raw.nef"):
        put(root / name, b"\0")
    found = read(root)
    assert_holds(found)
    assert [image.reason for image in found.skipped] == [".nef images aren't supported: convert it to PNG"]
    assert left_out(root) == [
        "1 image in the top folder (cover.png)",
        "ant/masks/ (1 image)",
        "1 image with hidden names or in hidden folders",
    ]


def test_a_copy_of_the_class_folders_among_them_is_no_class(root):
    pictures(root, "{label}/{i}.png")
    pictures(root, "insects/{label}/{i}.png")
    assert_holds(read(root))


@pytest.mark.parametrize("name", ["train", "bullet_train", "test_tube"])
def test_a_class_may_be_named_like_a_split_and_have_folders_of_its_own(root, name):
    labels = [name if label == "wasp" else label for label in NAMES]
    for number, label in enumerate(labels):
        pictures(root, f"{label}/{f'part{number % 2}/' * (label == name)}{number}.png", X[number : number + 1])
    assert_holds(read(root), X, labels)


def competition(root):
    table(root / "train.csv", {"image_id": names(pictures(root, "train_images/a{i}.jpg")), "label": NAMES})
    tests = names(held_out_pictures(root, "test_images/b{i}.jpg"))
    table(root / "sample_submission.csv", {"image_id": tests, "label": TEST_NAMES[::-1]})


def parts_and_ids(root):
    paths = pictures(root, "scans_part_{half}/IMG_{i:04}.JPEG")
    table(root / "meta.csv", {"case": np.arange(12) // 2, "image_id": ids(paths), "diagnosis": NAMES})


def shards(root):
    table(root / "metadata.csv", {"file_name": pictures(root, "{half:05}/{i}.png"), "label": NAMES})


def same_names_in_both_splits(root):
    table(root / "labels.csv", {"file": names(pictures(root, "train/{i}.png")), "label": NAMES})
    pictures(root, "test/{i}.png", X[::-1])


def same_names_as_the_masks(root):
    table(root / "labels.csv", {"file": names(pictures(root, "photos/{i}.png")), "label": NAMES})
    pictures(root, "masks/{i}.png", X[::-1])


def unpacked_twice(root):
    table(root / "trainLabels.csv", {"id": ids(pictures(root, "train/train/{i}.png")), "label": NAMES})
    table(root / "test.csv", {"id": ids(held_out_pictures(root, "test/test/{i}.png")), "site": TEST_Y})


def table_in_its_own_folder(root):
    table(root / "annotations/train.tsv", {"file": names(pictures(root, "images/{i}.png")), "class": NAMES}, "\t")


def paths_of_another_machine(root):
    paths = ["C:\\Users\\me\\" + path.replace("/", "\\") for path in pictures(root, "img/{half}/{i}.png")]
    table(root / "labels.csv", {"file": paths, "label": NAMES})


def ids_that_lost_their_zeros(root):
    pictures(root, "img/{i:05}.png")
    table(root / "labels.csv", {"id": range(12), "label": NAMES})


def other_case(root):
    table(root / "labels.csv", {"file": [path.lower() for path in pictures(root, "Img/A{i}.PNG")], "label": NAMES})


def one_hot(root):
    flags = {f" {name}": (number == Y).astype(int) for number, name in enumerate(NAMES[:3])}
    table(root / "train/_classes.csv", {"filename": names(pictures(root, "train/{i}.png")), **flags})


def json_lines(root):
    rows = zip(names(pictures(root, "train/{i}.png")), NAMES, strict=True)
    put(
        root / "train/metadata.jsonl",
        "\n".join(json.dumps({"file_name": file, "label": [name]}) for file, name in rows),
    )


def json_mapping(root):
    put(root / "labels.json", json.dumps(dict(zip(names(pictures(root, "img/{i}.png")), NAMES, strict=True))))


def listing(root):
    table(root / "train.txt", {"file": pictures(root, "img/{i}.png"), "label": NAMES}, " ", header=False)
    put(root / "classes.txt", "ant\nbee\nwasp\n")


def parquet_of_paths(root):
    pq.write_table(pa.table({"file": pictures(root, "img/{i}.png"), "label": NAMES}), root / "metadata.parquet")


def withheld_labels(root):
    paths = pictures(root, "img/a{i}.png") + held_out_pictures(root, "img/b{i}.png")
    table(root / "data.csv", {"file": paths, "label": NAMES + [""] * 6, "subset": ["TRAIN"] * 12 + ["TEST"] * 6})


def class_folders_with_credits(root):
    table(root / "credits.csv", {"file": pictures(root, "{label}/{i}.png"), "licence": ["by", "by-sa"] * 6})


@pytest.mark.parametrize(
    "write",
    [
        *(competition, parts_and_ids, same_names_in_both_splits, same_names_as_the_masks, unpacked_twice, shards),
        *(table_in_its_own_folder, paths_of_another_machine, ids_that_lost_their_zeros, other_case, one_hot),
        *(json_lines, json_mapping, listing, class_folders_with_credits, parquet_of_paths, withheld_labels),
    ],
)
def test_a_table_and_its_images_find_each_other(root, write):
    write(root)
    found, held = read_both(root)
    assert_holds(found)
    assert held is None


def split_column(root):
    paths = pictures(root, "img/a{i}.png") + held_out_pictures(root, "img/b{i}.png")
    table(root / "data.csv", {"file": paths, "label": NAMES + TEST_NAMES, "Usage": ["Training"] * 12 + ["val"] * 6})


def split_flag_in_class_folders(root):
    paths = pictures(root, "{label}/a{i}.png") + held_out_pictures(root, "{label}/b{i}.png")
    table(root / "data.csv", {"file": paths, "label": NAMES + TEST_NAMES, "is_valid": [False] * 12 + [True] * 6})


def split_column_that_names_the_folder(root):
    paths = pictures(root, "training/{i}.png") + held_out_pictures(root, "testing/{i}.png")
    table(root / "data.csv", {"file": names(paths), "kind": NAMES + TEST_NAMES, "set": ["train"] * 12 + ["test"] * 6})


def split_in_the_paths(root):
    paths = pictures(root, "train/{i}.png") + held_out_pictures(root, "test/{i}.png")
    table(root / "labels.csv", {"file": paths, "label": NAMES + TEST_NAMES})


def a_table_for_each_split(root):
    table(root / "train.csv", {"id": ids(pictures(root, "train/{i}.png")), "label": NAMES})
    table(root / "test.csv", {"id": ids(held_out_pictures(root, "test/x{i}.png"))})
    table(root / "val.csv", {"id": ids(held_out_pictures(root, "val/{i}.png")), "label": TEST_NAMES})


def annotated_validation_folder(root):
    pictures(root, "train/{label}/images/{i}.JPEG")
    columns = {"file": names(held_out_pictures(root, "val/images/{i}.JPEG")), "class": TEST_NAMES, "left": [0, 1] * 3}
    table(root / "val/val_annotations.txt", columns, "\t", header=False)


def tables_that_repeat_the_folders(root):
    pictures(root, "Meta/{i}.png", X[:3])
    table(root / "Train.csv", {"ClassId": NAMES, "Path": pictures(root, "Train/{label}/{i}.png")})
    table(root / "Test.csv", {"ClassId": TEST_NAMES, "Path": held_out_pictures(root, "Test/{i}.png")})


def lists_that_divide_the_class_folders(root):
    table(root / "train.txt", {"file": pictures(root, "img/{label}/a{i}.png"), "label": NAMES}, " ", header=False)
    columns = {"file": held_out_pictures(root, "img/{label}/b{i}.png"), "label": TEST_NAMES}
    table(root / "val.txt", columns, " ", header=False)


def answers_above_the_folders(root):
    pictures(root, "Signs/Final_Training/Images/{label}/{i}.ppm")
    columns = {"Filename": names(held_out_pictures(root, "Signs/Final_Test/Images/{i}.ppm")), "Roi.Y1": [1, 2] * 3}
    table(root / "Signs/Final_Test/Images/GT-final_test.test.csv", columns, ";")
    table(root / "GT-final_test.csv", columns | {"ClassId": TEST_NAMES}, ";")


@pytest.mark.parametrize(
    "write",
    [
        *(split_column, split_flag_in_class_folders, split_column_that_names_the_folder, split_in_the_paths),
        *(a_table_for_each_split, annotated_validation_folder, answers_above_the_folders),
        *(tables_that_repeat_the_folders, lists_that_divide_the_class_folders),
    ],
)
def test_a_table_gives_the_test_split(root, write):
    write(root)
    found, held = read_both(root)
    assert_holds(found)
    assert_holds(held, TEST_X, TEST_NAMES)


@pytest.mark.parametrize("format", FORMATS)
def test_each_format_of_arrays_has_both_splits(root, format):
    save_split(root, "train", X, Y, format)
    save_split(root, "test", TEST_X, TEST_Y, format)
    found, held = read_both(root)
    assert (found.images.tolist(), found.labels, found.notes) == (X.tolist(), list(map(str, Y)), [])
    assert_holds(held, TEST_X, TEST_Y)


@pytest.mark.parametrize("name", ["X_train.npy", "Y_train.npy"])
def test_one_file_of_a_pair_names_the_pair(root, name):
    save_split(root, "train", X, Y, "npy")
    save_split(root, "test", TEST_X, TEST_Y, "npy")
    found, held = read_both(root / name)
    assert_holds(found, X, Y)
    assert held is None


def test_an_array_may_tell_the_splits(tmp_path):
    np.savez("set.npz", images=[*X, *TEST_X], labels=[*Y, *TEST_Y], split=["train"] * 12 + ["test"] * 6)
    found, held = read_both(tmp_path / "set.npz")
    assert_holds(found, X, Y)
    assert_holds(held, TEST_X, TEST_Y)


@pytest.mark.parametrize(
    ("pattern", "listing", "gives_the_order"),
    [
        ("{label}/{i}.png", "a.csv", False),
        ("img/{label}/{i}.png", "a.txt", False),
        ("img/{label}/{i}.png", "a.csv", True),
    ],
)
def test_folders_and_a_table_that_agree_keep_the_order_that_data_hashes_rest_on(
    root, pattern, listing, gives_the_order
):
    table(root / listing, {"file": pictures(root, pattern), "label": NAMES})
    assert read(root).labels == (NAMES if gives_the_order else sorted(NAMES))


def test_a_test_table_of_the_training_images_is_no_test_split(root):
    table(root / "test.csv", {"file": pictures(root, "{label}/{i}.png")[:6], "label": NAMES[:6]})
    assert read_both(root)[1] is None


def sites_or_classes(root):
    for number, site in enumerate(["north", "south"]):
        pictures(root, site + "/{label}/{i}.png", X[6 * number : 6 * number + 6])


def kinds_of_train(root):
    pictures(root, "train/{label}/{i}.png")
    held_out_pictures(root, "boat/{i}.png")


def folders_against_a_table(root):
    table(root / "labels.csv", {"file": pictures(root, "{label}/{i}.png"), "label": ["day", "night"] * 6})


def two_folders_of_the_same_names(root):
    table(root / "labels.csv", {"file": names(pictures(root, "day/{i}.png")), "label": NAMES})
    pictures(root, "night/{i}.png", X[::-1])


def two_tables(root):
    paths = pictures(root, "img/{i}.png")
    table(root / "first.csv", {"file": paths, "label": NAMES})
    table(root / "second.csv", {"file": paths, "label": NAMES[::-1]})


def two_sets(root):
    save_split(root, "clean", X, Y, "npz")
    save_split(root, "poisoned", 255 - X, Y, "npz")


def two_columns(root):
    table(root / "data.csv", {"file": pictures(root, "img/{i}.png"), "kind": NAMES, "time of day": ["am", "pm"] * 6})


def folds_with_their_own_splits(root):
    pictures(root, "fold0/train/{label}/{i}.png")
    pictures(root, "fold1/train/{label}/{i}.png", X[:6])
    for fold in ("fold0", "fold1"):
        held_out_pictures(root, fold + "/val/{label}/{i}.png")


@pytest.mark.parametrize(
    "write",
    [
        *(sites_or_classes, kinds_of_train, folders_against_a_table, two_folders_of_the_same_names, two_tables),
        *(two_sets, two_columns, folds_with_their_own_splits),
    ],
)
def test_two_equal_readings_stop_and_each_flag_in_the_message_picks_its_own(root, write, capsys):
    write(root)
    assert main(["scan", str(root), "--dry-run"]) == 2
    first, second = capsys.readouterr().err.strip().partition("Choose with ")[2].split(" or ")
    readings = []
    for way_out in (shlex.split(first), shlex.split(second)):
        arguments = way_out[1:] if way_out[0] == "bench" else ["scan", str(root), *way_out]
        assert main([*arguments, "--dry-run"]) == 0
        printed = capsys.readouterr().out
        readings.append(printed)
    assert readings[0] != readings[1]


@pytest.mark.parametrize(("name", "is_noted"), [("LICENSE.txt", False), ("credits.txt", False), ("other.txt", True)])
def test_a_list_of_photographers_is_no_second_training_set(root, name, is_noted):
    paths = pictures(root, "{label}/{i}.png")
    lines = [f"{path} CC-BY by photographer{place % 2}\n" for place, path in enumerate(paths)]
    put(root / name, "".join(lines).encode())
    found = read(root)
    assert_holds(found)
    assert bool(found.notes) == is_noted


def test_a_copy_in_another_format_is_named_and_the_folders_are_read(root):
    pictures(root, "{label}/{i}.png")
    save_split(root, "packed", X, Y, "npz")
    put(root / "model.pt", b"\x80\x02 weights")
    found = read(root)
    assert_holds(found)
    assert found.notes == ["packed.npz (npz) could be a training set too, and wasn't read."]


def test_a_test_split_never_stands_in_for_a_training_split_that_cannot_be_read(root):
    pictures(root, "train/{i}.png")
    held_out_pictures(root, "test/{label}/{i}.png")
    with pytest.raises(BenchError, match="test, train, which look like splits"):
        read(root)
    shutil.rmtree(root / "train")
    assert_holds(read(root), TEST_X, TEST_NAMES)
