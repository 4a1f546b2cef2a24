"""The checks of a reading, which are the same for every format."""

import numpy as np
import pytest
from test_bench.test_data.small_set import NAMES, X, Y, assert_holds, held_out_pictures, pictures, read, table

from bench import BenchError
from bench.core.data_spec import ReadOptions
from bench.data.reading import locate


@pytest.mark.parametrize(
    ("classes", "likeness"),
    [
        (["train", "test"], "splits"),
        (["cats_train", "cats_val"], "splits"),
        (["fold1", "fold2"], "folds or shards"),
        (["shard-a", "shard-b"], "folds or shards"),
        (["images", "masks"], "places where files are kept"),
    ],
)
def test_classes_that_look_like_structure_stop_until_the_user_confirms_them(tmp_path, classes, likeness):
    labels = classes * 6
    pictures(tmp_path / "set", "{label}/{i}.png", X, labels)
    np.savez("set.npz", x=X, y=labels)
    for name, options in (("set", {"labels_from": "folders"}), ("set.npz", {"label_key": "y"})):
        with pytest.raises(BenchError, match=f"look like {likeness}.*the {next(iter(options))} option"):
            read(tmp_path / name)
        assert_holds(read(tmp_path / name, **options), X, labels)


@pytest.mark.parametrize("classes", [["class_0", "class_1"], ["mask", "no_mask"], ["grade 1", "grade 2"], ["a", "A"]])
def test_ordinary_classes_pass_without_a_word(tmp_path, classes):
    np.savez("set.npz", x=X, y=classes * 6)
    assert read(tmp_path / "set.npz").notes == []


def test_nearly_as_many_classes_as_images_stop(tmp_path):
    pictures(tmp_path / "set", "case{i}/scan.png")
    with pytest.raises(BenchError, match="12 images have 12 different labels"):
        read(tmp_path / "set")


@pytest.mark.parametrize(
    ("images", "labels", "warning"),
    [
        (X * (Y > 0)[:, None, None, None], Y, "4 of 12 images come out blank"),
        (X // 32, Y, "12 of 12 images come out blank"),
    ],
)
def test_what_looks_wrong_is_warned_of(tmp_path, images, labels, warning):
    np.savez("set.npz", x=images, y=labels)
    (note,) = read(tmp_path / "set.npz").notes
    assert warning in note


def test_a_table_that_the_user_names_is_read_and_the_images_that_it_lacks_are_named(tmp_path):
    path = table(tmp_path / "labels.csv", {"file": pictures(tmp_path, "img/{i}.png"), "label": NAMES})
    held_out_pictures(tmp_path, "img/more{i}.png")
    assert_holds(read(path))
    assert [left.text for left in locate(path, ReadOptions()).left_out] == ["img/ (6 images)"]
