"""What the first rows of a sheet look like, from which its header is found."""

import re
from collections.abc import Sequence

import numpy as np

from gpbounds.arrays import Array
from gpbounds.tables.cells import (
    COMMENT,
    COMMENT_MARKS,
    has_no_value,
    joined,
    look_like_values,
    matches,
)
from gpbounds.tables.numbers import as_numbers
from gpbounds.tables.sheet import TOP_LINES, Sheet

FIRST_ROWS = 300  # that are looked at, unless the data begin late
COUNTERS = re.compile(r"(?i)[iknt]|(step|index|id|no|nr|sample|frame|seq|count|time|epoch).*")


class Top:
    """The first rows of a sheet, with what each cell looks like."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        most = min(TOP_LINES, len(sheet.lines))
        self._look_at(min(most, FIRST_ROWS))
        if self.first_data > self.count // 4 and self.count < most:
            self._look_at(most)

    def _look_at(self, count: int) -> None:
        sheet = self.sheet
        cells = joined(column[:count] for column in sheet.columns)
        empty = has_no_value(cells).reshape(-1, count).T
        self.count = count
        self.values = look_like_values(cells).reshape(-1, count).T
        self.words = ~(self.values | empty)
        self.comments = self._comments() & ~empty[:, 0]

        later = np.flatnonzero(~self.comments)
        later = later[len(later) // 2 :]
        # The columns of numbers and times, in which a header stands out by its words.
        self.numeric = self.values[later].sum(0) > self.words[later].sum(0)
        self.numeric |= ~self.words[later].any(0) & self.values[~self.comments].any(0)
        self.width = int(np.median(sheet.widths[later])) if len(later) else len(sheet.columns)
        self.names_in = self.words[:, self.numeric].sum(1)  # for each row
        self.first_data = self._first_data()

    def _comments(self) -> Array:
        first_cells = self.sheet.columns[0][: self.count].to_pylist()
        marked = np.array([cell.startswith(COMMENT_MARKS) for cell in first_cells])
        if not self.sheet.spaced:  # A column may be called #.
            marked &= (np.array(first_cells) != "#") | (self.sheet.widths[: self.count] == 1)
        are_ids = marked[self.count // 2 :].mean() > 0.9 and self.values[marked, 1:].any(1).all()
        return np.zeros(self.count, bool) if are_ids else marked

    def _first_data(self) -> int:
        """`count` if no row holds data."""
        if self.sheet.named:
            return 1
        is_wide = 2 * self.sheet.widths[: self.count] > self.width
        is_data = (self.values[:, self.numeric].sum(1) > self.names_in) & is_wide & ~self.comments
        if not is_data.any():
            return self.count
        first = int(is_data.argmax())
        if self.numbers_the_columns(first):
            return first + 1
        while first > 0 and is_wide[first - 1] and self._is_silent(first - 1):
            first -= 1
        return first

    def numbers_the_columns(self, row: int) -> bool:
        """Whether it is 0, 1, 2, ..., which pandas writes above columns that have no names."""
        cells = [cell for cell in self.sheet.row(row) if cell]
        if cells != [str(i) for i in range(len(cells))] or row + 2 >= self.count:
            return False
        below = [column[row + 1 : self.count] for column in self.sheet.columns]
        return len(cells) > 3 or any(matches(own, r"\d\.\d").mean() > 0.8 for own in below)

    def _is_silent(self, row: int) -> bool:
        """Whether it has nothing but NaN and the like."""
        has_content = (self.words[row] | self.values[row]).any()
        return not (has_content or self.continues_header(row))

    def cells(self, row: int) -> list[str]:
        """The row's names. A comment may hold them, and need not have the data's separator."""
        sheet = self.sheet
        cells = sheet.row(row)[: sheet.widths[row]]
        if sheet.named:
            return cells
        line = sheet.top.get(int(sheet.lines[row]), "").strip()
        if self.comments[row]:
            cells[0] = re.sub(COMMENT, "", cells[0]).strip()
            line = re.sub(COMMENT, "", line).strip()
            if sheet.spaced and not cells[0]:
                cells = cells[1:]
        if not (sheet.spaced or (self.comments[row] and len(cells) == 1)) or not line:
            return cells
        if len(cells) == self.width and not re.search(r"[,;]", line):
            return cells
        if self.width == 1:
            return [" ".join(cells)]
        # The last keeps a unit with its name, as in "time [s] speed [m/s]".
        for separator in r"\s*[,;]\s*", r"\s*\t\s*|\s{2,}", r"\s+(?![(\[])":
            parts = re.split(separator, line)
            if len(parts) == self.width:
                return [part.strip('"') for part in parts]
        return cells

    def continues_header(self, row: int) -> bool:
        """Whether the row holds units, further names or a drawn line, and no data."""
        if row >= self.count or self.sheet.named:
            return False
        cells = self.sheet.row(row)
        if self.comments[row]:
            return len(self.cells(row)) == self.width and not self.values[row].any()
        numbers = {cells[i] for i in np.flatnonzero(self.values[row] & self.numeric)}
        if self.names_in[row]:
            if self.values[row, self.numeric.argmax()]:  # It has a time, and a slip in a reading.
                return False
            return numbers <= {"1", "[1]"} or self.names_in[row] > 2 * len(numbers)
        # Dashes are gaps in a column of readings, and units if they are in the time's too.
        never_empty = self.numeric & self.values[row + 1 :].all(0)
        return set(cells) - {""} == {"-"} and self.numeric.sum() > 1 and bool(never_empty.any())

    def has_row_names(self, names: Sequence[str], start: int) -> bool:
        """Whether each row starts with a label that the header leaves out, as R writes it."""
        sheet = self.sheet
        if start >= self.count or sheet.separator is None or self.width != len(names) + 1:
            return False
        if not (self.values | self.words)[start:, len(names)].any():
            return False  # The rows end in a separator.
        header_line, first_line = (
            sheet.top.get(int(sheet.lines[i]), "") for i in (start - 1, start)
        )
        if first_line.startswith('"') and (sheet.separator != "," or first_line[1].isdigit()):
            return True
        if sheet.separator == ",":  # There, one cell more is likelier to be a decimal comma.
            return False
        if sheet.spaced and header_line.startswith(" ") and not first_line.startswith(" "):
            return True
        labels, first = (as_numbers(own[start : self.count]).values for own in sheet.columns[:2])
        if (labels % 1).any() or not (np.diff(labels) > 0).all():
            return False
        # Under "step", the labels may be the steps, and the last column the one without a name.
        return not COUNTERS.fullmatch(names[0]) or bool((np.diff(first) > 0).all())
