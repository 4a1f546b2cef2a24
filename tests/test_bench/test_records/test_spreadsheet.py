"""Records as rows, and text that a spreadsheet won't run."""

import csv
import io
import random
import re

import pytest

from bench.records.spreadsheet import as_text, csv_bytes, row


def test_a_row_has_the_records_values_in_columns_whose_order_stays(make_record):
    record = make_record(tpr=1.5, aids=["truth", "poison_count"], changes={"defense.k": 2, "model": "x"})
    columns = row(record)
    assert " ".join(columns).startswith(
        "id status reason preset dataset model attack sources seed defense took_hold detection tpr fpr fpr_all auroc "
        "tpr_at_1pct_fpr asr acc asr_after acc_after asr_clean_model seconds command commit aids changes"
    )
    assert (columns["id"], columns["tpr"], columns["fpr"]) == ("a", 1.5, None)
    assert (columns["aids"], columns["changes"]) == ("truth poison_count", "defense.k=2 model=x")


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-A1", "@SUM(A1)", " \t=1", "-1+A1", "-"])
def test_text_that_starts_like_a_formula_gets_an_apostrophe(text):
    assert as_text(text) == f"'{text}"


@pytest.mark.parametrize("value", ["cat", "a=b", "", "-1", "-12", -1.5, None])
def test_any_other_value_is_kept(value):
    assert as_text(value) == value


def test_any_table_reads_back_equal_and_holds_no_formula():
    rng = random.Random(0)
    pieces = [*"\r\n\t ,;\"'=+-@1aé猫", "\r\n", "\udce9", "\u2028"]  # \udce9 is a byte of a name in Latin-1
    for _ in range(300):
        width = rng.randint(1, 4)
        table = [["".join(rng.choices(pieces, k=rng.randint(0, 5))) for _ in range(width)] for _ in range(5)]
        text = csv_bytes(table[0], table[1:]).decode("utf-8-sig", errors="surrogateescape")
        read = list(csv.reader(io.StringIO(text, newline="")))
        assert [[re.sub(r"^'(?='*\s*[-=+@])", "", cell) for cell in line] for line in read] == table
        formulas = [cell for line in read for cell in line if cell.lstrip().startswith(tuple("=+-@"))]
        assert all(re.fullmatch("-1+", cell) for cell in formulas)


def test_only_a_file_that_is_not_ascii_has_a_byte_order_mark():
    assert csv_bytes(["a", "b"], [[1.5, None]]) == b"a,b\n1.5,\n"
    assert csv_bytes(["é"], [["\ud800"]]) == "é\n\ufffd\n".encode("utf-8-sig")
