"""Which folders and tables are the training set, its labels and its test split."""

import json
import re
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
    image_table,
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
from bench.core.data_spec import DatasetSpec, ReadOptions
from bench.data import load_dataset
from bench.data.reading import locate


@pytest.fixture
def root(tmp_path):
    return tmp_path / "set"


def digest_of(root):
    return load_dataset(DatasetSpec(name="custom", path=str(root)), root.parent).digest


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
    for name in ("cover.png", "bee/.hidden.png", "bee/._hidden.png", "bee/images/raw.nef"):
        put(root / name, b"\0")
    found = read(root)
    assert_holds(found)
    assert [image.reason for image in found.skipped] == [".nef images aren't supported: convert it to PNG"]
    assert left_out(root) == ["./ (1 image)", "bee/ (1 image)"]


@pytest.mark.parametrize("inside", ["", "train"])
def test_what_usually_lies_beside_class_folders_is_no_stop(root, inside):
    pictures(root / inside, "{label}/{i}.png")
    put(root / "classes.txt", "ant\nbee\nwasp\n")
    put(root / "labels.txt", "0 Ameise\n1 Biene\n2 Guêpe\n".encode("cp1252"))
    put(root / "class_indices.json", '{"ant": 0, "bee": 1, "wasp": 2}')
    put(root / "LICENSE.txt", "".join(f"{label}/{i}.png by someone{i % 2}\n" for i, label in enumerate(NAMES)))
    table(root / "train_log.csv", {"epoch": range(12), "loss": [1, 2] * 6})
    pictures(root, "cache/{i}.png")
    np.savez(root / "train.cache.npz", x=X, y=Y)
    np.save(root / "features.npy", np.zeros((12, 64)))
    put(root / "net.pt", b"\x80\x02 weights")
    put(root / "urls.txt", "".join(f"https://example.org/photo{i}.jpg\n" for i in range(20)))
    put(root / "assets/cover.png", b"")
    put(root / "set.zip", b"PK\3\4")
    assert_holds(read(root))


@pytest.mark.parametrize("name", ["train", "bullet_train", "test_tube"])
def test_a_class_may_be_named_like_a_split(root, name):
    labels = [name if label == "wasp" else label for label in NAMES]
    pictures(root, "{label}/{i}.png", X, labels)
    assert_holds(read(root), X, labels)


def competition(root):
    table(root / "train.csv", {"image_id": names(pictures(root, "train_images/a{i}.jpg")), "label": NAMES})
    tests = names(held_out_pictures(root, "test_images/b{i}.jpg"))
    table(root / "sample_submission.csv", {"image_id": tests, "label": TEST_NAMES[::-1]})


def parts_and_ids(root):
    paths = pictures(root, "scans_part_{half}/IMG_{i:04}.JPEG")
    table(root / "meta.csv", {"case": np.arange(12) // 2, "image_id": ids(paths), "diagnosis": NAMES})


def shards(root):
    table(root / "metadata.csv", {"file_name": pictures(root, "shard_{half}/{i}.png"), "label": NAMES})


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
    paths = ["C:\\Users\\me\\" + path.replace("/", "\\") for path in pictures(root, "img/{i}.png")]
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


def test_a_training_list_that_adds_images_to_the_class_folders_is_read_whole(root):
    paths = pictures(root, "train/{label}/{i}.png") + held_out_pictures(root, "added/{i}.png")
    table(root / "train.txt", {"file": paths, "label": NAMES + ["ant"] * 6}, " ", header=False)
    assert_holds(read(root), [*X, *TEST_X], NAMES + ["ant"] * 6)


def test_lists_with_no_labels_divide_the_class_folders(root):
    for split, write in {"train": pictures, "test": held_out_pictures}.items():
        paths = write(root / "images", "{label}/" + split + "{i}.jpg")
        put(root / f"meta/{split}.txt", "\n".join(path.removesuffix(".jpg") for path in paths))
    found, held = read_both(root)
    assert_holds(found)
    assert_holds(held, TEST_X, TEST_NAMES)
    assert_holds(read(root / "meta/train.txt"))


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


def plain(root):
    pictures(root, "{label}/{i}.png")


def with_splits(root):
    pictures(root, "archive/training_set/{label}/{i}.png")
    held_out_pictures(root, "archive/test_set/{label}/{i}.png")


def folds(root):
    pictures(root, "fold_{half}/{label}/{i}.png")


def splits_within_each_class(root):
    pictures(root, "{label}/train/{i}.png")
    held_out_pictures(root, "{label}/test/{i}.png")


def a_table_in_each_split(root):
    json_lines(root)
    table(root / "valid/_classes.csv", {"file": names(held_out_pictures(root, "valid/{i}.png")), "label": TEST_NAMES})


# Records name data by its hash, so these never change. Layouts share one where they give one order and one test split.
HASHES = {
    "df5190e7a906675c": [plain, class_folders_with_credits],
    "2c5722bd23dc1320": [with_splits, splits_within_each_class],
    "55dabb2c7a745df7": [folds],
    "58d33d48830647a7": [
        *(a_table_in_each_split, split_column, split_flag_in_class_folders, split_column_that_names_the_folder),
        *(split_in_the_paths, a_table_for_each_split, lists_that_divide_the_class_folders),
    ],
    "8c22a772d110caeb": [
        *(competition, parts_and_ids, same_names_in_both_splits, same_names_as_the_masks, unpacked_twice, shards),
        *(table_in_its_own_folder, paths_of_another_machine, ids_that_lost_their_zeros, other_case, one_hot),
        *(json_lines, json_mapping, listing, parquet_of_paths, withheld_labels),
    ],
    "2ee15bcc93e9d528": [
        *(annotated_validation_folder, answers_above_the_folders, tables_that_repeat_the_folders),
    ],
}


@pytest.mark.parametrize(("write", "digest"), [(write, digest) for digest in HASHES for write in HASHES[digest]])
def test_each_layout_reads_as_the_set_and_keeps_its_hash(root, write, digest):
    write(root)
    found, held = read_both(root)
    assert_holds(found)
    if held:
        assert_holds(held, TEST_X, TEST_NAMES)
    assert digest_of(root) == digest


@pytest.mark.parametrize("format", FORMATS)
def test_each_format_of_arrays_has_both_splits(root, format):
    save_split(root, "train", X, Y, format)
    save_split(root, "test", TEST_X, TEST_Y, format)
    found = read(root)
    assert (found.images.tolist(), found.labels, found.notes) == (X.tolist(), list(map(str, Y)), [])
    assert digest_of(root) == "58d33d48830647a7"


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


def sites_or_classes(root):
    for number, site in enumerate(["north", "south"]):
        pictures(root, site + "/{label}/{i}.png", X[6 * number : 6 * number + 6])


def classes_under_initials(root):
    pictures(root, "a/{label}/{i}.png", X[:6], ["ant", "asp"] * 3)
    pictures(root, "b/bee/{i}.png", X[6:])


def masks_beside_the_images(root):
    pictures(root, "{label}/scan ({i}).png")
    pictures(root, "{label}/scan ({i})_mask.png", X // 128 * 255)


def an_outline_for_each_image(root):
    pictures(root, "{label}/{i}.png")
    pictures(root, "{label}/{i}_outline.png", X // 128 * 255)


def masks_in_a_folder_of_each_class(root):
    pictures(root, "{label}/{i}.png")
    pictures(root, "{label}/masks/m{i}.png", X // 128 * 255)


def images_and_masks_in_each_class(root):
    pictures(root, "{label}/images/{i}.png")
    pictures(root, "{label}/masks/{i}.png", X // 128 * 255)


def masks_paired_by_number(root):
    pictures(root, "{label}/{i}_rgb.png")
    pictures(root, "{label}/{i}mask.png", X // 128 * 255)


def a_class_called_test(root):
    pictures(root, "{label}/{i}.png")
    held_out_pictures(root, "test/{i}.png")


def hospitals_beside_class_folders(root):
    table(root / "sites.csv", {"file": pictures(root, "img/{label}/{i}.png"), "hospital": ["north", "south"] * 6})


def a_copy_in_another_format(root):
    pictures(root, "{label}/{i}.png")
    save_split(root, "packed", X, Y, "npz")


def shards_of_two_uploads(root):
    save_split(root, "train", X, Y, "parquet")
    for number, rows in enumerate((slice(6), slice(6, 12))):
        pq.write_table(image_table(X[rows], Y[rows]), root / f"train-0000{number}-of-00002.parquet")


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
        *(classes_under_initials, masks_beside_the_images, an_outline_for_each_image, a_class_called_test),
        *(masks_in_a_folder_of_each_class, images_and_masks_in_each_class, masks_paired_by_number),
        *(hospitals_beside_class_folders, a_copy_in_another_format, shards_of_two_uploads),
        *(sites_or_classes, folders_against_a_table, two_folders_of_the_same_names, two_tables),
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


def images_beside_the_training_folder(root):
    pictures(root, "train/{label}/{i}.png")
    held_out_pictures(root, "poisoned_samples/{i}.png")


def images_that_the_table_lacks(root):
    table(root / "labels.csv", {"file": pictures(root, "img/{i}.png"), "label": NAMES})
    held_out_pictures(root, "img/more{i}.png")


def loose_images(root):
    pictures(root, "{label}/{i}.png")
    held_out_pictures(root, "{i}.png")


def a_split_by_line_numbers(root):
    pictures(root, "images/{label}/p{i}.png")
    table(root / "train_test_split.txt", {"id": range(1, 13), "trains": [0, 1] * 6}, " ", header=False)


def a_test_list_alone(root):
    put(root / "test.txt", "\n".join(pictures(root, "{label}/{i}.png")[:6]))


def labels_in_an_array(root):
    pictures(root, "{label}/{i}.png")
    np.save(root / "noisy_labels.npy", Y[::-1])


def an_array_among_the_images(root):
    pictures(root, "{label}/{i}.png")
    np.save(root / "ant/more.npy", X[0, :, :7, 0])


def a_table_of_other_images(root):
    pictures(root, "{label}/{i}.png")
    table(root / "more.csv", {"file": [f"gone{i}.png" for i in range(12)], "label": NAMES})


def numbered_splits(root):
    paths = pictures(root, "img/a{i}.png") + held_out_pictures(root, "img/b{i}.png")
    table(root / "data.csv", {"file": paths, "y": NAMES + TEST_NAMES, "split": [0] * 12 + [1, 2] * 3})


@pytest.mark.parametrize(
    "write",
    [
        *(images_beside_the_training_folder, images_that_the_table_lacks, loose_images, a_split_by_line_numbers),
        *(a_test_list_alone, labels_in_an_array, an_array_among_the_images, a_table_of_other_images, numbered_splits),
    ],
)
def test_what_no_rule_accounts_for_stops_and_the_message_ends_in_the_way_out(root, write, capsys):
    write(root)
    assert main(["scan", str(root), "--dry-run"]) == 2
    way_out = shlex.split(re.split(r" use | as in ", capsys.readouterr().err)[-1])
    arguments = way_out[1:] if way_out[0] == "bench" else ["scan", str(root), *way_out]
    assert main([*arguments, "--dry-run"]) == 0
    assert "Read 12 images of 8×8 in 3 classes" in capsys.readouterr().out


def a_missing_shard(root):
    root.mkdir()
    pq.write_table(image_table(), root / "train-00000-of-00002.parquet")


def a_missing_fold(root):
    pictures(root, "fold_1/{label}/{i}.png")
    held_out_pictures(root, "fold_3/{label}/{i}.png")


def one_set_in_two_parts(root):
    for part in (1, 2):
        pictures(root, f"part_{part}/{{label}}/{{i}}.png")


def indices_of_the_training_rows(root):
    root.mkdir()
    np.savez(root / "set.npz", images=X, labels=Y, train_idx=range(8))


def a_row_for_each_label(root):
    table(root / "export.csv", {"file": pictures(root, "img/{i}.png") * 2, "class": NAMES + ["day", "night"] * 6})


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (a_missing_shard, "no whole series"),
        (a_missing_fold, "labels_from option"),
        (one_set_in_two_parts, "versions of one set"),
        (indices_of_the_training_rows, "pick a split"),
        (a_row_for_each_label, "several labels"),
    ],
)
def test_what_is_not_one_whole_set_is_refused(root, write, message):
    write(root)
    with pytest.raises(BenchError, match=message):
        read(root)


def test_a_test_split_never_stands_in_for_a_training_split_that_cannot_be_read(root):
    pictures(root, "train/{i}.png")
    held_out_pictures(root, "test/{label}/{i}.png")
    with pytest.raises(BenchError, match="look like splits"):
        read(root)
    shutil.rmtree(root / "train")
    assert_holds(read(root), TEST_X, TEST_NAMES)
