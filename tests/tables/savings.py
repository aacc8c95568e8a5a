"""A random log, and the ordinary ways in which people and programs would save it."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.io import savemat

FILL = -999.9
DATE_FORMATS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y-%m-%dT%H:%M:%SZ",
    "%Y/%m/%d %H:%M",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%Y %H:%M",
    "%m/%d/%y %I:%M:%S %p",
    "%d.%m.%Y %H:%M:%S",
    "%d-%b-%Y %H:%M:%S",
    "%B %d, %Y %H:%M",
    "%Y%m%dT%H%M%S",
]
SEPARATORS = [",", ";", "\t", "|", " "]


@dataclass
class RandomLog:
    times: pd.DatetimeIndex
    values: dict  # level, speed

    @classmethod
    def of(cls, rng):
        """It spans over two weeks, so that its dates tell day from month."""
        rows = int(rng.integers(25, 90))
        minutes = rng.integers(15 * 60, 30 * 60, rows).cumsum()
        start = pd.Timestamp("2021-01-01") + pd.Timedelta(days=int(rng.integers(700)))
        level = np.round(rng.choice([0, 1000, 50_000]) + rng.normal(0, 300, rows), 2)
        level[rng.random(rows) < rng.choice([0, 0.3])] = np.nan
        speed = np.round(rng.normal(0, 10.0 ** rng.integers(-1, 3), rows), 4)
        return cls(start + pd.to_timedelta(minutes, "min"), {"level": level, "speed": speed})

    @property
    def seconds(self):
        return (self.times - pd.Timestamp(0)).total_seconds().to_numpy()

    def rows_as_saved(self, rng):
        """In order, newest first, with an overlap, with two swapped, or shuffled."""
        rows = np.arange(len(self.times))
        swapped = np.r_[rows[:7], 8, 7, rows[9:]]
        orders = [
            rows,
            rows,
            rows[::-1],
            np.r_[rows[:20], rows[5:]],
            swapped,
            rng.permutation(rows),
        ]
        return orders[rng.integers(len(orders))]


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _number_writer(rng, separator):
    comma = separator in ";\t" and rng.random() < 0.5
    empty = _pick(
        rng, ["NaN", "NA", str(FILL)] if separator == " " else ["", "NaN", "NA", str(FILL)]
    )
    style = _pick(rng, ["{:.4f}", "{:,.4f}", "{!r}", "{:.10e}"])

    def write(value):
        text = empty if np.isnan(value) else style.format(float(value))
        return text.translate(str.maketrans(".,", ",.")) if comma else text

    return write


def as_text(log, rng):
    separator = _pick(rng, SEPARATORS)
    number, date_format = _number_writer(rng, separator), _pick(rng, [None, *DATE_FORMATS])
    columns = {name: [number(value) for value in values] for name, values in log.values.items()}
    columns["time"] = log.times.strftime(date_format) if date_format else map(number, log.seconds)
    if rng.random() < 0.3:
        columns["mode"] = rng.choice(["average", "max", "raw"], len(log.times))
    table = pd.DataFrame({name: list(columns[name]) for name in rng.permutation(list(columns))})
    rows = table.iloc[log.rows_as_saved(rng)].to_numpy().tolist()

    units = {"time": "UTC", "level": "m3/s", "speed": "m/s", "mode": "-"}
    spelt = _pick(rng, [str, str.upper, str.title, lambda name: f"{name} ({units[name]})"])
    header = [[spelt(name) for name in table]]
    if rng.random() < 0.3:
        header.append([f"[{units[name]}]" for name in table])
    if rng.random() < 0.2:  # Two files were joined.
        rows[12:12] = header
    if separator != " " and table.columns[0] in ("time", "mode") and rng.random() < 0.5:
        label, statistic = _pick(
            rng, [("Max", np.nanmax), ("Std dev", np.nanstd), ("", np.nanmean)]
        )
        if label or len(rows) == len(log.times):
            summary = {name: number(round(statistic(own), 4)) for name, own in log.values.items()}
            rows.append([label, *(summary.get(name, "") for name in table.columns[1:])])

    text = io.StringIO()
    preambles = ["", "Gauge 7\n\n", "# a note, with 2 parts\n" * 70, f"Rate{separator}100\n"]
    text.write(_pick(rng, preambles))
    quoting = _pick(rng, [csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n").writerows(
        header + rows
    )
    ending, encoding = _pick(rng, ["\n", "\r\n"]), _pick(rng, ["utf-8", "utf-8-sig", "utf-16"])
    return text.getvalue().replace("\n", ending).encode(encoding)


def _zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("log.csv", content)
    return file.getvalue()


def as_packed_text(log, rng):
    return _pick(rng, [gzip.compress, bz2.compress, lzma.compress, _zipped])(as_text(log, rng))


def as_typed_table(log, rng):
    time = log.times if rng.random() < 0.5 else log.seconds
    table = pd.DataFrame({"time": time, **log.values}).iloc[log.rows_as_saved(rng)]
    file = io.BytesIO()
    if rng.random() < 0.5:
        table.reset_index(drop=True).to_parquet(file)
    else:
        table.to_excel(file, index=False, engine="openpyxl", startrow=int(rng.integers(3)))
    return file.getvalue()


def as_arrays(log, rng):
    rows, file = log.rows_as_saved(rng), io.BytesIO()
    arrays = {name: np.nan_to_num(values, nan=FILL)[rows] for name, values in log.values.items()}
    if rng.random() < 0.5:
        time = _pick(rng, [log.seconds, log.times.to_numpy(), np.array(log.times.astype(str), str)])
        np.savez(file, time=time[rows], **arrays)
    else:
        how = {"format": _pick(rng, "45"), "oned_as": _pick(rng, ["row", "column"])}
        savemat(file, {"time": log.seconds[rows], **arrays}, **how)
    return file.getvalue()


def saved(log, rng):
    return _pick(rng, [*[as_text] * 6, as_packed_text, as_typed_table, as_arrays])(log, rng)
