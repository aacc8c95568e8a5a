"""The quick way through a long text gives the cells that the plain one does."""

from pathlib import Path
from unittest.mock import patch

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from gpbounds.tables import delimited
from gpbounds.tables.keys import ReadingKeys
from gpbounds.tables.notes import Notes
from gpbounds.tables.plain_rows import plain_rows

ODDITIES = [
    "",
    " ",
    "  ",
    "\t",
    "\n",
    "\r",
    "\r\n",
    '"',
    '"a\nb"',
    ",",
    ";",
    "#",
    "NA",
    "é",
    "\xa0",
]


def cells(text):
    sheet = delimited.read_delimited(Path("log"), text.encode(), ReadingKeys("log"), Notes())
    columns = [column.to_pylist() for column in sheet.columns]
    return columns, sheet.lines.tolist(), sheet.widths.tolist(), sheet.blanks


def lines(separator, ending):
    return [separator.join([f"{i / 8}", "1.5", f"{i % 7}"]) + ending for i in range(3600)]


@settings(max_examples=25)
@given(st.sampled_from(",; \t"), st.sampled_from(["\n", "\r\n"]), st.integers(0, 2**32))
def test_an_oddity_anywhere_changes_nothing_between_the_two(separator, ending, seed):
    rng, rows = np.random.default_rng(seed), lines(separator, ending)
    row = rng.choice([0, 1999, 2000, 2001, 2100, 2200, 3599])
    place = rng.integers(len(rows[row]))
    rows[row] = rows[row][:place] + rng.choice(ODDITIES) + rows[row][place:]
    with patch.object(delimited, "plain_rows", return_value=None):
        slowly = cells("".join(rows))
    assert cells("".join(rows)) == slowly


def test_plain_lines_do_take_the_quick_way():
    for separator in ", ":
        rows = lines(separator, "\r\n")
        middle = plain_rows("".join(rows).encode(), len(rows[0]), separator)
        assert middle.table.column(0)[:2].to_pylist() == ["0.125", "0.25"]
