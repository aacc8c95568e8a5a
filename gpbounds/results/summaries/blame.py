"""What a check says of jumps in the motion, of a sensor's outliers, and of repeated readings."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from gpbounds.results.formatting import list_in_words
from gpbounds.results.summaries.doubted import groups_of

MOST_NAMED = 4
MOSTLY = 2 / 3
TAILS = {
    "motion": "The readings after those agree with them, so the fault is in the motion: the state "
    "jumps, or an input is bad.",
    "sensor": "The readings after those do not agree with them, so the sensor has outliers.",
    "both": "Some are outliers of the sensor, and at others the motion jumps.",
}
FAULTS = {
    "motion": "The motion jumps {count} time(s)",
    "sensor": "A sensor is far off {count} time(s)",
}


def advice_on_tails(record: Mapping[str, Any]) -> str | None:
    counts = {source: own["count"] for source, own in record.get("jumps", {}).items()}
    if not counts:
        return None
    most = max(counts, key=counts.__getitem__)
    return TAILS[most if counts[most] >= MOSTLY * sum(counts.values()) else "both"]


def _moment(when: Mapping[str, Any], logs: Sequence[str]) -> str:
    text = f"{when['seconds']:,.1f} s" if "seconds" in when else f"step {when['step']}"
    return f"{text} of {when['log']}" if len(logs) > 1 else text


def jump_lines(record: Mapping[str, Any]) -> Iterator[str]:
    logs = list(record["logs"])
    for source, own in record.get("jumps", {}).items():
        worst = sorted(own["worst"], key=lambda when: (logs.index(when["log"]), when["step"]))
        moments = list_in_words(list(dict.fromkeys(_moment(when, logs) for when in worst)))
        some = ", worst at" if own["count"] > len(worst) else ": at"
        yield f"  {FAULTS[source].format(count=own['count'])}{some} {moments}."
        for odd in own.get("inputs", ()):
            first, last = (_moment(when, logs) for when in odd["first"])
            yield (
                f"    The input {odd['input']} is {odd['cause']} {odd['count']} time(s), first "
                f"from {first} to {last}."
            )


def repeat_lines(record: Mapping[str, Any], brief: bool) -> Iterator[str]:
    shares = record.get("repeats")
    if not shares:
        return
    names = []
    for group, members in groups_of(record).items():
        held = [name for name in members if name in shares]
        names += [group] if held == members else held
    listed = list_in_words([*names[:MOST_NAMED], "others"] if len(names) > MOST_NAMED else names)
    share = sum(shares.values()) / len(shares)
    yield f"  - In {listed}, {share:.0%} of the readings only repeat the one before."
    if not brief:
        yield "    The logger holds a slower sensor's last value. Make the repeats NaN."
