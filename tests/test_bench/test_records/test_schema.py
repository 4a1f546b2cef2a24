"""What a record may hold."""

import json
from pathlib import PurePosixPath
from types import MappingProxyType

import numpy as np
import pytest
import torch
from pydantic import ValidationError

from bench.records.schema import CONTROL, FORMAT, GIVEN_TARGET, Record, plain

REQUIRED = {"id", "status", "preset", "dataset", "model", "attack", "defense", "seed"}


def test_only_the_cells_names_are_required_and_all_else_starts_empty(make_record):
    assert {key for key, field in Record.model_fields.items() if field.is_required()} == REQUIRED
    defaults = make_record().model_dump(exclude=REQUIRED)
    assert defaults.pop("format") == FORMAT == 1
    assert [key for key, value in defaults.items() if value not in (None, False, "", [], {})] == []
    assert defaults["backdoors"] is None  # no verdict, which isn't the verdict "none found"


@pytest.mark.parametrize(
    "values",
    [
        *({"id": id} for id in ("", "../a", "a/b", "a.b", "a b", "a\n")),
        {"status": "done"},
        {"detection": "maybe"},
        {"format": 2},
        {"tpr": float("nan")},
        {"timings": {"victim": float("inf")}},
    ],
)
def test_a_value_that_the_format_does_not_allow_is_refused(values, make_record):
    with pytest.raises(ValidationError):
        make_record(**values)


def test_every_value_that_stored_records_use_is_taken(make_record):
    for status in ("ok", "skipped", "failed"):
        assert make_record("Az-09_", status=status).status == status
    for detection in ("correct", "wrong_target", "missed", "quiet", "false_alarm", "none"):
        assert make_record(detection=detection).detection == detection
    assert [CONTROL, *sorted(GIVEN_TARGET)] == ["none", "true_target", "truth"]


def test_the_title_names_the_cell_and_its_changes(make_record):
    record = make_record(defense="re", attack="sig", dataset="mnist", seed=3, changes={"defense.k": 2, "model": "x"})
    assert record.title == "re vs sig defense.k=2 model=x mnist seed=3"


@pytest.mark.parametrize(
    ("value", "stored"),
    [
        (torch.tensor([[1.5, float("nan")]]), "[[1.5, null]]"),
        (np.int64(3), "3"),
        ((float("inf"), -float("inf"), 0.0), "[null, null, 0.0]"),
        ([True, None, "a", 7], '[true, null, "a", 7]'),
        (MappingProxyType({(1, 2): {"a": np.float32(0.5)}}), '{"(1, 2)": {"a": 0.5}}'),
        (PurePosixPath("a/b"), '"a/b"'),
    ],
)
def test_any_value_becomes_plain_json(value, stored):
    assert json.dumps(plain(value)) == stored
