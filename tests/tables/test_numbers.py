"""A column's separators are decided once, by what fits all of it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpbounds as gb
from gpbounds.tables.cells import column_of
from gpbounds.tables.numbers import as_numbers
from tests.tables.reading import lines, read_log

LEVELS = [987, 1012, 954, 1020, 999, 1103]
HIGH = [1987, 1012, 1954, 1020]


def levels(tmp_path, content, **keys):
    return read_log(tmp_path / "log", content, **keys).y[:, 0].tolist()


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'.", "\N{NARROW NO-BREAK SPACE},"]),
)
def test_grouped_numbers_with_two_decimals_are_read_under_any_marks(cents, marks):
    cells = [f"{cent / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    assert as_numbers(column_of(cells)).values.tolist() == [cent / 100 for cent in cents]


@pytest.mark.parametrize(("group", "separator"), [",,", ",;", ".;", ",\t", ".\t"])
def test_whole_numbers_beside_them_show_that_marks_part_thousands(tmp_path, group, separator):
    cells = [f'"{level:,}"'.replace(",", group) for level in LEVELS]
    content = lines(f"k{separator}level", range(6), cells, separator=separator)
    assert levels(tmp_path, content) == LEVELS


def test_a_column_that_fits_both_shows_both_and_names_the_key(tmp_path):
    content = lines("k,level", range(4), [f'"{level:,}"' for level in HIGH])
    with pytest.raises(gb.InputError, match=r"1987 \(log.decimal=point\) or 1.987 \(log.decimal=c"):
        levels(tmp_path, content)
    assert levels(tmp_path, content, decimal="point") == HIGH
    assert levels(tmp_path, content, decimal="comma") == [level / 1000 for level in HIGH]


@pytest.mark.parametrize(
    ("times", "group", "separator"), [("0.5", ",", ","), ("0.5", ",", ";"), ("0,5", ".", ";")]
)
def test_the_other_columns_settle_a_doubt(tmp_path, times, group, separator):
    cells = [f'"{level:,}"'.replace(",", group) for level in HIGH]
    content = lines(f"u{separator}level", [times] * 4, cells, separator=separator)
    assert levels(tmp_path, content) == HIGH


@pytest.mark.parametrize(("cell", "separator"), [("1.987", ","), ("1.987", "\t"), ("1,987", ";")])
def test_three_decimals_under_the_usual_marks_raise_no_doubt(tmp_path, cell, separator):
    content = lines(f"k{separator}level", range(3), [cell, cell, 100], separator=separator)
    assert levels(tmp_path, content) == [1.987, 1.987, 100]


@pytest.mark.parametrize(
    ("cell", "value"),
    [("(2.5)", -2.5), ("2.5-", -2.5), ("1.5D+02", 150), ("\uff12.\uff15", 2.5), ("'3", 3)],
)
def test_other_spellings_of_a_number(cell, value):
    assert as_numbers(column_of(["1.5", cell])).values.tolist() == [1.5, value]


def test_a_unit_in_the_cells_counts_only_if_all_have_the_same():
    values, _, unit = as_numbers(column_of(["3 cm", "", "4.5cm"]))
    np.testing.assert_array_equal(values, [3, np.nan, 4.5])
    assert unit == "cm"
    assert as_numbers(column_of(["3 cm", "4 m"])).wrong.all()
    assert as_numbers(column_of(["3 cm", "4"])).wrong.tolist() == [True, False]


def test_a_column_with_both_decimal_marks_is_refused(tmp_path):
    with pytest.raises(gb.InputError, match='line 3: "level" is "2,5"'):
        levels(tmp_path, "k;level\n1;1.5\n2;2,5\n3;3.5\n")
