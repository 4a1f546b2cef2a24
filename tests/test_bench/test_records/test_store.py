"""The folder of records."""

import itertools
import json

import pytest
from support import write

from bench.records.store import RecordStore, store_in
from bench.util.errors import BenchError


def read_all(store):
    """The IDs of the records, and the warnings."""
    warnings = []
    return [record.id for record in store.records(warnings.append)], warnings


def edit(path, **values):
    write(path, json.dumps(json.loads(path.read_bytes()) | values))


def test_a_record_comes_back_as_written_from_a_file_with_one_key_a_line(store, make_record):
    record = make_record("x-1", tpr=12.5, reason="π\n", counts={"poisons": 3}, from_a_later_release=[1])
    store.write(record, {})
    assert store.get("x-1", pytest.fail) == record
    text = (store.folder / "x-1.json").read_bytes().decode("ascii")
    assert text.startswith('{\n  "format": 1,\n  "id": "x-1",\n')
    assert text.endswith('\n  "from_a_later_release": [1]\n}\n')
    assert '\n  "counts": {"poisons": 3},\n' in text


def test_a_value_that_json_lacks_is_written_as_its_nearest(store, make_record):
    store.write(make_record(defense_details={"classes": {3}}), {})
    assert store.get("a").defense_details == {"classes": [3]}


def test_a_poorer_record_is_set_aside_until_one_as_complete_is_written(store, make_record):
    retrain = {"settings": {"retrain": True}}
    poorest_first = [{"status": "failed", **retrain}, {"status": "skipped", **retrain}, {}, retrain]
    for (old, first), (new, second) in itertools.product(enumerate(poorest_first), repeat=2):
        id = f"{old}-{new}"
        store.write(make_record(id, reason="old", pictures=["x"], **first), {"x": b"old"})
        store.write(make_record(id, reason="new", pictures=["x"], **second), {"x": b"new"})
        kept = store.get(id)
        assert kept.reason == store.pictures(kept)["x"].read_text() == ("old" if new < old else "new")
        assert store.with_last_try(id).get(id).reason == "new"
        store.write(make_record(id, reason="last", **retrain), {})
        assert store.with_last_try(id).get(id).reason == store.get(id).reason == "last"


def test_an_absent_record_is_none_with_no_warning(store):
    assert store.get("a", pytest.fail) is None
    assert read_all(store) == ([], [])


def test_records_come_in_order_and_other_files_are_passed_over(store, make_record):
    for id in "dbeac":
        store.write(make_record(id), {})
    for name in ("._a.json", ".a.json.1234.tmp", "notes.txt", "pictures/x.json"):
        write(store.folder / name, "not a record")
    assert read_all(store) == (list("abcde"), [])


def test_pictures_are_those_that_the_record_names_and_the_folder_holds(store, make_record):
    store.write(make_record("other"), {"absent": b"theirs"})
    record = make_record(pictures=["two", "absent", "../other/absent", "one"])
    store.write(record, {"one": b"1", "two": b"2", "left_over": b"3"})
    write(store.folder / "pictures/a/absent.txt", "")
    folder = store.folder / "pictures/a"
    assert list(store.pictures(record).items()) == [("two", folder / "two.png"), ("one", folder / "one.png")]
    assert (folder / "two.png").read_bytes() == b"2"


def test_no_record_is_written_if_its_pictures_cannot_be(store, make_record):
    write(store.folder / "pictures", "a file in the folder's place")
    with pytest.raises(OSError, match="pictures"):
        store.write(make_record(pictures=["one"]), {"one": b"1"})
    assert store.get("a") is None


@pytest.mark.parametrize(
    ("damage", "problem"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:20]), "line 3"),
        (lambda path: path.write_bytes(b'{"id": "\xff"}'), "decode"),
        (lambda path: path.write_bytes(b"[2]"), "valid dictionary"),
        (lambda path: path.unlink() or path.mkdir(), "Errno"),
        (lambda path: edit(path, counts={"poisons": "many"}), "(counts.poisons: Input should be a valid integer"),
        (lambda path: edit(path, format="2", seed="x"), "(format: Input should be 1)"),
        (lambda path: edit(path, format=0), "(format: Input should be 1)"),
        (lambda path: path.write_text("[" * 100_000), "recursion"),
        (lambda path: edit(path, tpr=6500), "(tpr: Input should be less than or equal to 100"),
        (lambda path: edit(path, tpr=95, counts={"poisons": 120, "poisons_removed": 78}), "its counts make it 65.0"),
        (lambda path: edit(path, counts={"clean": 10, "clean_removed": 1}), "fpr_all is None"),
    ],
)
def test_a_damaged_record_is_named_with_its_problem_and_the_others_are_read(damage, problem, store, make_record):
    for id in "abc":
        store.write(make_record(id), {})
    damage(store.path("b"))
    ids, (warning,) = read_all(store)
    assert ids == ["a", "c"]
    assert warning.startswith(f"skipped the damaged record {store.path('b')} (")
    assert problem in warning
    warnings = []
    assert store.get("b", warnings.append) is store.get("b") is None
    assert warnings == [warning]


def test_a_record_of_a_later_format_is_skipped_in_a_list_and_refused_by_name(store, make_record):
    for id in "abc":
        store.write(make_record(id), {})
    edit(store.path("b"), format=2)
    ids, (warning,) = read_all(store)
    assert ids == ["a", "c"]
    assert "b.json has format 2, from a newer cleansebench" in warning
    with pytest.raises(BenchError, match="format 2"):
        store.get("b")


def test_a_files_hash_follows_its_values_and_not_its_layout(store, make_record):
    def digest():
        (file,) = store.files(pytest.fail)
        return file.digest

    store.write(make_record(), {})
    first = digest()
    edit(store.path("a"))
    assert digest() == first
    edit(store.path("a"), tpr=1.5)
    assert digest() != first


def test_records_are_found_in_a_work_folder_first_and_else_in_the_folder_itself(tmp_path):
    write(tmp_path / "results/notes.txt", "")
    with pytest.raises(BenchError) as raised:
        store_in(tmp_path)
    assert str(raised.value).startswith(f"There are no records in {tmp_path}. Make some with `bench run`")
    write(tmp_path / "a.json", "")
    assert store_in(tmp_path) == RecordStore(tmp_path)
    write(tmp_path / "results/a.json", "")
    assert store_in(tmp_path) == RecordStore(tmp_path / "results")
