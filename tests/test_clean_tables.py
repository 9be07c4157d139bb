"""Clean rows are read and written in blocks. The answers are those of Python, cell by cell."""

import csv
import io

import numpy as np
import pytest

from satcli import BadInputError
from satcli.io import text
from satcli.io.tables.delimited import stream_text
from satcli.io.tables.numerals import csv_lines, plain_numbers
from satcli.io.tables.point_writers import Column, write_csv
from satcli.io.tables.rows import ByColumns
from satcli.io.tables.table import whole_table

ODD_NUMBERS = [np.nan, 0.0, -0.0, -1e-9, 1e-4, 0.5, 99.9999996, -100.0, 1e15, 1e22, np.inf, 0.1 + 0.2]
ODD_LINES = [
    "# note",
    "",
    "id|col|row",
    '"a\nb"|1|2',
    "a| 1|2",
    " a|1|2",
    "```",
    "||",
    "a|1|2|",
    "é|1|2",
    "a\f|1|2",
    "a|1",
]


@pytest.mark.parametrize("seed", range(60))
def test_numbers_are_written_as_python_writes_them(seed):
    rng = np.random.default_rng(seed)
    values = np.round(rng.normal(0, 10.0 ** rng.integers(-2, 9), 200), rng.integers(0, 16))
    values[rng.integers(200)] = ODD_NUMBERS[seed % len(ODD_NUMBERS)]
    decimals = int(rng.integers(0, 11))
    rounded = np.round(values, decimals) + 0.0
    expected = [
        f"{a!r},{b:.{decimals}f}".replace("nan", "").replace(".0,", ",")
        for a, b in zip(values.tolist(), rounded, strict=True)
    ]
    assert csv_lines([(values, None), (values, decimals)]).splitlines() == expected


@pytest.mark.parametrize("odd", ["1", "+1", "007", ".5", "1e-320", " 2 ", "9007199254740993", "0." + "3" * 40])
def test_numbers_are_read_as_python_reads_them(odd):
    cells = [*map(repr, np.random.default_rng(0).normal(0, 1e3, 99).tolist()), odd]
    assert plain_numbers(cells).tolist() == [float(cell) for cell in cells]


@pytest.mark.parametrize("odd", ["1,5", "1_000", "1e999", "true", "null", "[1]", '"1"', "1]"])
def test_what_is_no_plain_number_is_left_to_the_careful_reader(odd):
    assert plain_numbers(["1", odd]) is None


@pytest.mark.parametrize("name", ["a", "a,b", 'say "a"', "a\nb"])
def test_texts_among_numbers_are_written_as_the_csv_module_writes_them(name):
    names, ours, theirs = [name, *"x" * 49], io.StringIO(), io.StringIO()
    whole, half = np.arange(50), np.arange(50) + 0.5
    write_csv(ours, [[Column("n", whole), Column("id", names), Column("col", half), Column("row", half, 1)]])
    rows = zip(whole.tolist(), names, half.tolist(), half.tolist(), strict=True)
    csv.writer(theirs, lineterminator="\n").writerows([("n", "id", "col", "row"), *rows])
    assert ours.getvalue() == theirs.getvalue()


@pytest.mark.parametrize("delimiter", ",;\t ")
@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize("odd", ODD_LINES)
def test_an_untidy_line_far_down_is_read_as_one_near_the_top(monkeypatch, delimiter, end, odd):
    lines = ["id|col|row", *(f"p{index}|{index}.5|7" for index in range(9000))]
    lines.insert(8000, odd)
    content = (end.join(lines) + end).replace("|", delimiter).encode()

    def read():
        try:
            parts = list(stream_text(io.BytesIO(content), "a.csv", [("col", "row")]))
        except BadInputError as error:
            return str(error), None
        table = whole_table(parts)
        return (table.rows, table.lines), any(isinstance(part.rows, ByColumns) for part in parts)

    careful, in_blocks = read()
    assert not in_blocks
    monkeypatch.setattr(text, "_CHUNK_BYTES", 4096)
    assert read() in [(careful, True), (careful, None)]
