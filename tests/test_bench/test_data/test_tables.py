"""Tables as spreadsheets and scripts save them."""

import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from test_bench.test_data.small_set import (
    NAMES,
    TEST_X,
    TEST_Y,
    X,
    Y,
    assert_holds,
    encoded,
    ids,
    image_table,
    pictures,
    put,
    read,
    read_both,
    save_arrow,
    table,
)

from bench import BenchError

GREY = X[..., :1]
PIXELS = {f"pixel{place}": column for place, column in enumerate(GREY.reshape(12, -1).T)}


def with_labels(folder, labels, **options):
    return table(folder / "labels.csv", {"file": pictures(folder, "img/{i}.png"), "label": labels}, **options)


@pytest.mark.parametrize(
    ("labels", "skipped"),
    [
        (["NA", "NaN", "#N/A", *Y[3:]], [0, 1, 2]),
        (["null", *Y[1:]], [0]),
        (["#N/A", "", *NAMES[2:]], [0, 1]),
        (["NA", "EU", "AS"] * 4, []),  # a continent
        (["None", "1", "2"] * 4, []),
        (["[]", "[0, 1]", *(f"[{label}]" for label in Y[2:])], [0, 1]),
    ],
)
def test_a_mark_of_a_missing_value_is_no_class(tmp_path, labels, skipped):
    found = read(with_labels(tmp_path, labels))
    assert [image.index for image in found.skipped] == skipped
    assert len(set(found.labels)) == 3


@pytest.mark.parametrize("blank", ["\xa0", "\u202f", "\u2009", "  ", " \u200b"])
def test_blanks_that_look_the_same_are_the_same(tmp_path, blank):
    labels = [f"big{blank if number % 2 else ' '}{name}{blank}" for number, name in enumerate(NAMES)]
    assert read(with_labels(tmp_path, labels)).labels == [f"big {name}" for name in NAMES]


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Käfer"), ("cp1251", "оса"), ("gbk", "蜜蜂")])
def test_a_code_page_is_asked_for(tmp_path, encoding, name):
    path = with_labels(tmp_path, [name, "b", "c"] * 4, encoding=encoding)
    with pytest.raises(BenchError, match=r"Line 2 .* encoding option"):
        read(path.parent)
    assert read(path, encoding=encoding).labels[0] == name


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("gone", [1, 9])
@pytest.mark.parametrize("pattern", ["img/{i}.png", "img/{label}_{half}{i}x.png"])
def test_rows_whose_files_are_gone_keep_their_places_also_at_the_top(tmp_path, pattern, gone, header):
    paths = pictures(tmp_path, pattern)
    for path in paths[:gone]:
        (tmp_path / path).unlink()
    found = read(table(tmp_path / "labels.csv", {"id": ids(paths), "label": NAMES}, header=header, above="Survey 2,\n"))
    assert found.index.tolist() == list(range(gone, 12))
    assert [image.index for image in found.skipped] == list(range(gone))


@pytest.mark.parametrize("first", ["", "missing", "99"])
@pytest.mark.parametrize("header", [True, False])
def test_a_first_row_that_names_no_file_keeps_its_place(tmp_path, first, header):
    columns = {"file": [first, *pictures(tmp_path, "img/{i}.png")], "label": ["ant", *NAMES]}
    assert read(table(tmp_path / "labels.csv", columns, header=header)).index.tolist() == list(range(1, 13))


@pytest.mark.parametrize("name", ["None", "none", "NA", "?"])
def test_a_rare_class_that_sounds_like_a_missing_value_is_a_class(tmp_path, name):
    assert read(with_labels(tmp_path, [name, *NAMES[1:]])).labels[0] == name


def test_images_of_the_type_binary_view(tmp_path):
    save_arrow(tmp_path / "set.arrow", pa.table({"image": pa.array(map(encoded, X), pa.binary_view()), "label": NAMES}))
    assert_holds(read(tmp_path / "set.arrow"))


@pytest.mark.parametrize(
    ("heading", "values"), [("phase", ["tr", "te"]), ("fold", [0, 1]), ("subset", [0, 2]), ("use", ["tr", "te"])]
)
def test_a_split_column_that_is_not_understood_stops_until_its_training_value_is_given(tmp_path, heading, values):
    path = table(tmp_path / "a.csv", {"file": pictures(tmp_path, "img/{i}.png"), "label": NAMES, heading: values * 6})
    with pytest.raises(BenchError, match=f"{heading}' divides.*train_split"):
        read(path)
    assert_holds(read(path, train_split=str(values[0])), X[::2], NAMES[::2])


@pytest.mark.parametrize("classes", [["A10", "Bolt 200", "Bolt 300"], ["Bolt 200", "Bolt 300", "Acme 200"]])
def test_in_a_list_the_class_is_the_rest_of_the_line(tmp_path, classes):
    rows = zip(ids(pictures(tmp_path, "images/100{i}.jpg")), classes * 4, strict=True)
    put(tmp_path / "images_variant_train.txt", "".join(f"{name} {label}\n" for name, label in rows))
    assert read(tmp_path).labels == classes * 4


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such locale")
def test_names_beyond_ascii_are_found_under_an_ascii_locale(tmp_path):
    labels = ["bête", "蜂", "wasp"] * 4
    table(tmp_path / "set/a.csv", {"file": pictures(tmp_path / "set", "{label}/é{i}.png", X, labels), "label": labels})
    code = "import pathlib, test_bench.test_data.small_set as s; print(ascii(s.read(pathlib.Path('set')).labels))"
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", code], env=os.environ | locale, encoding="ascii")
    assert printed.strip() == ascii(sorted(labels))


def test_one_hot_rows_with_no_mark_are_skipped_and_a_class_may_be_called_train(tmp_path):
    flags = np.eye(3)[Y]
    flags[7] = 0
    columns = {"file": pictures(tmp_path, "img/{i}.png"), **dict(zip(["boat", "car", "train"], flags.T, strict=True))}
    found = read(table(tmp_path / "labels.csv", columns))
    assert (found.labels[:3], [image.index for image in found.skipped]) == (["boat", "car", "train"], [7])


def test_a_label_beside_a_flag_that_is_nearly_its_opposite_is_not_one_hot(tmp_path):
    labels = [0, 1] * 6
    columns = {"file": pictures(tmp_path, "img/{i}.png"), "label": labels, "checked": [1, 0] * 5 + [1, 1]}
    assert_holds(read(table(tmp_path / "labels.csv", columns)), X, labels)


def test_lists_of_labels_in_parquet(tmp_path):
    labels = [[0, 1], [], *([label] for label in Y[2:])]
    pq.write_table(pa.table({"image": list(map(encoded, X)), "labels": labels}), "set.parquet")
    assert_holds(read(tmp_path / "set.parquet"), X[2:], Y[2:])


def test_a_set_in_which_many_images_have_several_labels_is_refused(tmp_path):
    with pytest.raises(BenchError, match=r"8 images .* have several labels"):
        read(with_labels(tmp_path, ["['a', 'b']"] * 8 + NAMES[8:]))


def test_parquet_with_a_split_column(tmp_path):
    content = image_table([*TEST_X, *X], [*TEST_Y, *Y], split=["test"] * 6 + ["train"] * 12)
    pq.write_table(content, "set.parquet")
    found, held = read_both(tmp_path / "set.parquet")
    assert found.index.tolist() == list(range(6, 18))
    assert_holds(held, TEST_X, TEST_Y)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"label": Y, **PIXELS}, {}),
        ({"id": range(12), **PIXELS, "digit": Y}, {"separator": ";", "above": "Digits\n\n"}),
        ({"label": Y, **{place: column / 255 for place, column in enumerate(PIXELS.values())}}, {"separator": "\t"}),
        ({"emotion": Y, "pixels": [" ".join(map(str, image.ravel())) for image in GREY]}, {}),
    ],
)
def test_a_table_of_pixels(tmp_path, columns, options):
    table(tmp_path / "train.csv", columns, **options)
    table(tmp_path / "test.csv", PIXELS)
    found, held = read_both(tmp_path)
    assert_holds(found, GREY, Y)
    assert held is None


def test_with_no_header_the_label_is_the_end_that_is_no_pixel_or_else_is_asked_for(tmp_path):
    framed = np.pad(GREY[:, 1:-1], ((0, 0), (1, 1), (0, 0), (0, 0)))
    columns = {**dict(enumerate(framed.reshape(12, -1).T)), "label": Y}
    assert_holds(read(table(tmp_path / "framed.csv", columns, header=False)), framed, Y)
    path = table(tmp_path / "noise.csv", {"label": Y, **PIXELS}, header=False)
    with pytest.raises(BenchError, match="column 1 or column 65"):
        read(path)
    assert_holds(read(path, label_key="column 1"), GREY, Y)


def test_colour_pixels_in_a_row_need_their_order(tmp_path):
    columns = {f"p{place}": column for place, column in enumerate(X.reshape(12, -1).T)}
    path = table(tmp_path / "set.csv", {**columns, "label": Y})
    with pytest.raises(BenchError, match="layout option"):
        read(path)
    assert_holds(read(path, layout="nhwc"), X, Y)


def test_a_workbook_is_named_as_one(tmp_path):
    pictures(tmp_path, "img/{i}.png")
    put(tmp_path / "labels.xls", b"\xd0\xcf\x11\xe0 sheets")
    with pytest.raises(BenchError, match="Save its sheet as CSV"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("typed", "classes"),
    [(["Cat", "cat", "dog", "cat"], ["cat", "cat", "dog", "cat"]), (["a", "A", "Co", "CO"], ["a", "A", "Co", "CO"])],
)
def test_a_label_in_another_letter_case_is_the_same_class_unless_it_is_a_symbol(tmp_path, typed, classes):
    assert read(with_labels(tmp_path, typed * 3)).labels == classes * 3
