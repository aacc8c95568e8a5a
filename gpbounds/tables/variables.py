"""Named arrays in whatever type a file stores them, and their plain form."""

import numpy as np

from gpbounds.arrays import Array

# Each has an array, or else the reason why it cannot be read.
Variables = dict[str, Array | str]
MATLAB_CURES = {
    "table": "Save its columns, as with s = table2struct(T, 'ToScalar', true).",
    "timetable": "Save its columns as variables, and the times as posixtime(T.Time).",
    "datetime": "Save it as posixtime(t).",
    "duration": "Save it as seconds(t).",
}


def only_for_matlab(kind: str) -> str:
    """Why an object of this class cannot be read."""
    cure = MATLAB_CURES.get(kind, "Save it as numbers or as a cell array of char.")
    return f"is a MATLAB {kind}, which only MATLAB can read. {cure}"


def _of_cells(values: Array) -> Array:
    """A cell of MATLAB's holds an array of one number or text, or of none."""
    cells = [np.asarray(cell).item() if np.size(cell) else np.nan for cell in values.flat]
    if all(isinstance(cell, int | float) for cell in cells):
        return np.reshape(cells, values.shape).astype(float)
    texts = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells]
    return np.reshape([text if isinstance(text, str) else "" for text in texts], values.shape)


def plain(values: Array) -> Array:
    """Numbers as floats, dates as seconds since 1970, and anything textual as text."""
    kind = values.dtype.kind
    if kind in "biuf":
        with np.errstate(invalid="ignore"):  # Single precision has NaNs that signal.
            return values.astype(float)
    if kind == "M":
        values = (
            values.astype("datetime64[D]") if values.dtype.str[-3:] in ("[Y]", "[M]") else values
        )
        return (values - np.datetime64(0, "D")) / np.timedelta64(1, "s")
    if kind == "m":
        return values / np.timedelta64(1, "s")
    if kind == "S":
        return np.char.decode(values, errors="replace")
    if kind == "O" and all(np.size(cell) <= 1 for cell in values.flat):
        return _of_cells(values)
    return values


def plain_variables(variables: Variables) -> Variables:
    return {name: own if isinstance(own, str) else plain(own) for name, own in variables.items()}
