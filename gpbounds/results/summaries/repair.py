"""What the summary of a repair adds to that of a check: the terms, and what they have gained."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from gpbounds.results.formatting import aligned
from gpbounds.results.summaries.terms import in_words

WIDTH = 110


def term_sentences(record: Mapping[str, Any]) -> list[str]:
    each = zip(record["errors"], record["portraits"], strict=True)
    return [in_words(term, portrait["unit"], record["repair"]["time"]) for term, portrait in each]


def _as_given(term: Mapping[str, Any]) -> str:
    if "components" in term:
        return f" (as given, for the components {term['components']})"
    return " (as given)"


def _found(record: Mapping[str, Any]) -> Iterator[str]:
    own, sentences = record["repair"], term_sentences(record)
    tried = f"{own['tried']} tried"
    if len(sentences) > own["given"]:
        yield f"The repair has found {len(sentences) - own['given']} error term(s), of {tried}:"
    else:
        yield f"No error term predicts held-out stretches better, of {tried}."
    for number, sentence in enumerate(sentences, 1):
        note = _as_given(record["errors"][number - 1]) if number <= own["given"] else ""
        text = f"{number}. {sentence}{note}."
        yield from textwrap.wrap(text, WIDTH, initial_indent="  ", subsequent_indent="     ")
    if own["given_up"]:
        yield f"  {own['given_up']} more were left out, as the real error was larger with them."
    if own["is_tuned"]:
        yield "  The claims were still untrue, so the noises were TUNED to the truth."
        yield "  They now make the claimed errors true, and may differ from the sensors' own."
    if not own["after"]["truth"]:
        yield "  Without a truth it adds no curve, and no offset or scale that a state takes up."
    if not own["is_finished"]:
        yield "  The search has reached its limit on effort. A larger `effort` may find more."
    if any("times" in term for term in record["errors"]):
        yield "  A stretch belongs to this log alone. Another log may have its own."


def _held_out(record: Mapping[str, Any]) -> list[str]:
    own = record["repair"]
    table = [["on held-out stretches", "plain fit: real", "claimed", "repaired: real", "claimed"]]
    labels = {
        "truth": "{name}{unit}",
        "ahead": f"{{name}} after a gap of {own['gap']:.3g} {own['time']}",
    }
    for part, label in labels.items():
        for name, after in own["after"][part].items():
            before = own["before"][part].get(name)
            unit = f" ({unit})" if (unit := record["panels"].get(name)) else ""
            sizes = [f"{size:.3g}" for size in before[:2]] if before else ["-", "-"]
            table.append(
                [label.format(name=name, unit=unit), *sizes, *(f"{s:.3g}" for s in after[:2])]
            )
    return [*aligned(table), ""] if len(table) > 1 else []


def repair_lines(record: Mapping[str, Any], parameters: pd.DataFrame) -> list[str]:
    rows = [["parameter", "start", "plain fit", "repaired"]]
    for row in parameters.itertuples():
        rows.append([row.parameter, *(f"{v:.5g}" for v in (row.start, row.plain, row.value))])
    return [*_found(record), "", *_held_out(record), *aligned(rows), "", "On the whole log:"]
