"""What a result says first of how far its figures can be trusted."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gpbounds.results.formatting import list_in_words
from gpbounds.results.summaries.grade import in_short
from gpbounds.results.summaries.log import verdict

ONLY_THE_MODEL = "The figures below hold for the model, and not for the real system."


def is_rejected(record: Mapping[str, Any]) -> bool:
    return "check" in record and not record["check"]["believable"]


def _differing(changed: Sequence[str]) -> str:
    return f"Here {list_in_words(changed)} {'differs' if len(changed) == 1 else 'differ'}"


def _verdict_lines(check: Mapping[str, Any]) -> Iterator[str]:
    yield from verdict(check, brief=True)
    yield from in_short(check.get("grade", {}))
    believed, points = check.get("points", (0, 0))
    if 0 < believed < points:
        yield f"  That is so at {points - believed} of the {points} points."
    if changed := check.get("changed"):
        line = f"  That is for the model as it was checked. {_differing(changed)}"
        if check.get("fails_as_changed"):
            yield f"{line}. The log contradicts the changed one, as it would one of other sensors."
        else:
            yield f"{line}, which the log cannot vouch for."
    if not check["believable"]:
        yield ONLY_THE_MODEL


def trust_lines(record: Mapping[str, Any]) -> list[str]:
    """Return the verdict on a log's model and what else is in doubt, with an empty line after."""
    lines = list(_verdict_lines(record["check"])) if "check" in record else []
    if "straying" in record:
        lines.append(record["straying"])
    return [*lines, ""] if lines else []


def trust_caption(record: Mapping[str, Any]) -> str:
    """Return the same in short, for a picture."""
    parts = []
    if "check" in record:
        rejected = "The model is NOT to be believed: its log contradicts it."
        parts.append(rejected if is_rejected(record) else "The model can be believed, by its log.")
        if changed := record["check"].get("changed"):
            parts.append(f"{_differing(changed)} from what was checked.")
    if "straying" in record:
        parts.append("The drawn tracks leave the log's.")
    return " ".join(parts)
