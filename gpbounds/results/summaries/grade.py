"""The first lines of a check: how large the real errors are beside the claimed ones."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from gpbounds.results.formatting import with_unit

TRUE, CLOSE, FAR = 1.1, 1.5, 3  # factors between the real error and the claimed one
CANNOT_TELL = "The log cannot tell how large the real errors are beside the claimed ones: "
REASONS = {
    "few": "it has too few readings.",
    "fitted": "the model was fitted to it. Check it on another log, or against an unseen truth.",
    "lasting": "it has no truth, and errors that last hide from the innovations. Give a truth, or "
    "cut outages with outage.length.",
}
SUBJECTS = {
    "truth": "the real error of {name}",
    "outages": "after an outage, the real error of {name}",
    "gaps": "after a gap, the real error of {name}",
    "readings": "the error in predicting each reading",
}


def beside(ratio: float) -> str:
    """Return how the real error compares, as the end of "it is ... the claimed one"."""
    if ratio > CLOSE:
        return f"{ratio:,.{1 if ratio < 10 else 0}f} times" if ratio < 1e6 else f"{ratio:.1g} times"
    if ratio < 1 / CLOSE:
        return f"{ratio:.2g} times"
    if round(100 * ratio) == 100:
        return "equal to"
    return f"{abs(ratio - 1):.0%} {'larger' if ratio > 1 else 'smaller'} than"


def _offness(errors: Sequence[float]) -> float:
    """Return the logarithm of the factor between the two, either way."""
    return abs(math.log(errors[0] / errors[1])) if errors[0] else math.inf


def _judgement(errors: Sequence[float]) -> str:
    off, is_too_sure = _offness(errors), errors[0] > errors[1]
    if off < math.log(TRUE):
        return "The claimed errors come true"
    if off < min(2 * errors[2], math.log(CLOSE)):
        return "The claimed errors come true, within chance"
    if off < math.log(CLOSE):
        return "The claimed errors are close to the real ones"
    how = "far too" if off > math.log(FAR) else "too"
    return f"The claimed errors are {how} {'small' if is_too_sure else 'large'}"


def is_close(record: Mapping[str, Any]) -> bool:
    errors = record.get("grade", {}).get("errors")
    return bool(errors) and max(map(_offness, errors.values())) < math.log(CLOSE)


def in_short(grade: Mapping[str, Any]) -> list[str]:
    """Return a line on the worst component, for a run that goes with the log."""
    if grade.get("against") != "truth":
        return []
    name, (real, claimed, _) = max(grade["errors"].items(), key=lambda item: _offness(item[1]))
    subject = SUBJECTS["truth"].format(name=name)
    return [f"  On that log, {subject} is {beside(real / claimed)} the claimed one."]


def grade_lines(record: Mapping[str, Any]) -> list[str]:
    """The worst component decides the first line. Results of the first releases have no grade."""
    grade = record.get("grade")
    if not grade:
        return []
    if "reason" in grade:
        return [CANNOT_TELL + REASONS[grade["reason"]], ""]
    against, errors = grade["against"], grade["errors"]
    unseen = " (on held-out stretches)" if record["command"] == "repair" else ""
    lines = [f"{_judgement(max(errors.values(), key=_offness))}{unseen}:"]
    for name, (real, claimed, _) in errors.items():
        unit = record["panels"].get(name, "") if against == "truth" else ""
        sizes = f" ({with_unit(f'{real:.3g}', unit)} against {claimed:.3g})"
        subject = SUBJECTS[against].format(name=name)
        lines.append(
            f"  {subject} is {beside(real / claimed)} the claimed one"
            + ("" if against == "readings" else sizes)
        )
    if against != "truth":
        lines.append("  Without a truth, an error that all readings share goes unseen.")
    return [*lines, ""]
