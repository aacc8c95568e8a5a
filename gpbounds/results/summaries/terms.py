"""An error term in an engineer's words, and in the units of its sensor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpbounds.results.formatting import list_in_words, with_unit

Term = Mapping[str, Any]
MOST_LISTED, MOST_TIMES = 4, 10


def _numbers(values: Any, form: str = "{:.3g}", unit: str = "") -> str:
    """Return one number, those of a few components, or the range of many."""
    array = np.atleast_1d(values)
    if len(array) > MOST_LISTED:
        return with_unit(f"{form.format(array.min())} to {form.format(array.max())}", unit)
    listed = ", ".join(map(form.format, array))
    return with_unit(f"({listed})" if len(array) > 1 else listed, unit)


def _name(term: Term) -> str:
    where = str(term["where"])
    if term.get("of") == "noise":
        return "the motion" if where == "motion" else f"the process noise {where}"
    if where == "readings":
        return "each sensor"
    return f"the input {where}" if term.get("of") == "input" else where


def _offset(term: Term, unit: str) -> str:
    value = term["value"]
    if term.get("of") == "noise":
        return f"has a mean of {_numbers(value)}"
    if np.ndim(value):
        return f"is off by {_numbers(value, '{:+.3g}', unit)}"
    return f"reads {_numbers(abs(value), unit=unit)} too {'high' if value > 0 else 'low'}"


def _scale(term: Term) -> str:
    value = term["value"]
    form = "{:.1%}" if np.abs(value).max() > 0.005 else "{:.3%}"
    if np.ndim(value):
        return f"has scale errors of {_numbers(value, form.replace(':', ':+'))}"
    return f"reads {form.format(abs(value))} too {'large' if value > 0 else 'small'}"


def _growing(term: Term, unit: str) -> str:
    over, rate, power = (
        term.get("over", term["where"]),
        _numbers(term["rate"]),
        term.get("power", 1),
    )
    if power == 1 and over == term["where"] and not np.ndim(term["rate"]):
        return f"has a further noise of {100 * term['rate']:.3g}% of its value"
    size = {1: f"times the size of {over}", -1: f"divided by {over}"}
    law = size.get(power, f"times {over} to the power {power:g}")
    how = "grows" if power > 0 else "falls"
    return f"has a further noise that {how} with {over}: {with_unit(rate, unit)} {law}"


def _stretch(term: Term, time: str) -> str:
    if "times" not in term:
        limits = list_in_words([f"{term[key]:.6g}" for key in ("below", "above") if key in term])
        return f"is saturated at {limits}, and those readings are not used"
    times = np.atleast_2d(term["times"])
    shortest = float(np.ptp(times, axis=1).min())
    form = f"{{:.{max(0, 1 - int(np.floor(np.log10(shortest or 1)))) if time == 's' else 0}f}}"
    spans = [f"{form.format(start)} to {form.format(end)}" for start, end in times[:MOST_TIMES]]
    when = f"from {list_in_words(spans)} s" if time == "s" else f"at steps {list_in_words(spans)}"
    if len(times) > MOST_TIMES:
        when += f", and {len(times) - MOST_TIMES} more time(s)"
    if "factor" in term:
        return f"is {term['factor']:.2g} times as noisy {when}"
    effect = (
        f"gets a noise of {_numbers(term['std'], '{:.2g}')}" if "std" in term else "is not used"
    )
    return f"is {term.get('cause', 'bad')} {when}, and {effect} there"


def in_words(term: Term, unit: str, time: str) -> str:
    """`unit` is that of its readings, if that is known. `time` is "s" or "steps"."""
    kind = term["kind"]
    if kind == "offset":
        text = _offset(term, unit)
    elif kind == "scale":
        text = _scale(term)
    elif kind == "delay":
        text = f"is {abs(term['seconds']):.3g} {time} {'late' if term['seconds'] > 0 else 'early'}"
    elif kind == "drift":
        size = _numbers(term["std"], unit=unit)
        text = f"has an error of about {size} that lasts for {term['seconds']:.3g} {time}"
    elif kind == "outliers":
        which = "steps" if term.get("of") == "noise" else "readings"
        share, factor = f"{100 * term['share']:.2g}%", f"{term['factor']:,.1f}"
        text = f"has outliers: {share} of its {which} are {factor} times as far off as usual"
    elif kind == "growing":
        text = _growing(term, unit)
    elif kind == "curve":
        ends = with_unit(f"{np.min(term['values']):+.2g} to {np.max(term['values']):+.2g}", unit)
        text = f"has an error that depends on {term.get('over', term['where'])}, from {ends}"
    elif kind == "held":
        every = term.get("every", 1)
        how = f"is fresh only every {every} steps" if every > 1 else "often repeats its last value"
        text = f"{how}, and the repeats are not used"
    else:
        text = _stretch(term, time)
    return f"{_name(term)} {text}"
