"""The page that shows the figures and the verdicts. It loads nothing but the pictures beside it."""

from collections.abc import Iterator, Mapping, Sequence
from html import escape
from typing import Any

Entry = Mapping[str, Any]

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 70rem;
  margin: 0 auto; padding: 0 1rem 3rem; }
h1 { font-size: 1.7rem; line-height: 1.2; }
h2 { font-size: 1.3rem; margin-top: 3rem; border-bottom: 1px solid #ccc; line-height: 1.25; }
a { color: #005a8f; }
code { font-size: .85em; background: #f2f2f2; padding: .1em .3em; overflow-wrap: anywhere; }
table { border-collapse: collapse; width: 100%; font-size: .92rem; }
th, td { text-align: left; vertical-align: top; padding: .35rem .6rem;
  border-top: 1px solid #e2e2e2; }
small, .how { color: #555; font-size: .85rem; }
.claims td:nth-child(3) { white-space: nowrap; }
.claims th[colspan] { padding-top: 1.2rem; }
.holds { color: #0b5d2a; font-weight: 600; } .differs { color: #a3260a; font-weight: 600; }
.undecided { color: #555; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 28rem), 1fr));
  gap: 2rem; margin-top: 2rem; }
figure { margin: 0; min-width: 0; } img { max-width: 100%; } details { overflow-x: auto; }
.how { display: block; margin-top: .3rem; }
@media (max-width: 50rem) {
  .claims thead { display: none; }
  .claims tr { display: block; border-top: 1px solid #ccc; padding: .4rem 0; }
  .claims td { display: block; border: 0; padding: 0; }
  .claims td[data-name]::before { content: attr(data-name) ": "; color: #555; font-weight: 400; }
}
"""
METHOD = (
    "Each claim is put in our words and turned into a quantity and a range. It holds if the "
    "measured value with three standard errors on each side lies inside the range, differs if it "
    "lies outside, and is otherwise undecided at this scale. A level given as about counts within "
    "a quarter of it. Our data and choices are not the papers', so a claim that differs need not "
    "be wrong for theirs; each verdict is for the settings beside it. Bands and bars in the "
    "figures are two standard errors."
)
COLUMNS = "The paper says", "Settings", "Measured", "Verdict", "Cause of the difference"
TRIAL = "The tiny scale is only a trial: it also cuts the steps, so do not rely on its verdicts."


def _claims(title: str, claims: Sequence[Entry]) -> Iterator[str]:
    link = f'<a href="#{escape(claims[0]["paper"])}">{escape(title)}</a>'
    yield f'<tr><th colspan="5">{link}</th></tr>'
    for claim in claims:
        text = {key: escape(str(value)) for key, value in claim.items()}
        cells = (
            f"{text.get('settings', '')}<br><small>{text.get('runs', text['scale'])}</small>",
            f"{text['measured']}<br><small>holds if {text['criterion']}</small>",
            f'<span class="{text["verdict"].split()[0]}">{text["verdict"]}</span>',
            text.get("cause", ""),
        )
        yield f"<tr><td>{text['statement']}<br><small>{text['quantity']}</small></td>"
        for name, cell in zip(COLUMNS[1:], cells, strict=True):
            yield f'<td data-name="{name}">{cell}</td>' if cell else "<td></td>"
        yield "</tr>"


def _item(name: str, item: Entry) -> Iterator[str]:
    yield f'<figure id="{name}">'
    if "rows" in item:
        header, *rows = item["rows"]
        yield f"<details><summary>Show {name}</summary><table>"
        for tag, row in [("th", header), *(("td", row) for row in rows)]:
            yield "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row) + "</tr>"
        yield "</table></details>"
    else:
        yield f'<a href="{name}.png"><img src="{name}.png" alt="{escape(item["caption"])}"></a>'
    kinds = ["csv"] if "rows" in item else ["png", "pdf"]
    links = ", ".join(f'<a href="{name}.{kind}">{kind.upper()}</a>' for kind in kinds)
    yield f"<figcaption><b>{name}.</b> {escape(item['caption'])} {links}."
    yield f'<span class="how">Scale: {escape(item["scale"])}.<br>'
    yield "<br>".join(f"<code>{escape(command)}</code>" for command in item["commands"])
    yield "</span></figcaption></figure>"


def report(titles: Mapping[str, str], items: Mapping[str, Entry], claims: Sequence[Entry]) -> str:
    """`titles` are by paper, and each item and claim names its paper."""
    papers = [paper for paper in titles if any(item["paper"] == paper for item in items.values())]
    lines = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>gpbounds: the papers' figures</title><style>{STYLE}</style></head><body>",
        f"<h1>The papers' claims and figures</h1><p>{METHOD}</p>",
    ]
    if any(claim["scale"] == "tiny" for claim in claims):
        lines.append(f"<p><b>{TRIAL}</b></p>")
    if claims:
        lines += ['<table class="claims"><thead><tr>', *(f"<th>{n}</th>" for n in COLUMNS)]
        lines.append("</tr></thead><tbody>")
        for paper in papers:
            if own := [claim for claim in claims if claim["paper"] == paper]:
                lines += _claims(titles[paper], own)
        lines.append("</tbody></table>")
    for paper in papers:
        lines.append(f'<h2 id="{paper}">{escape(titles[paper])}</h2>')
        lines.append('<div class="figures">')
        for name in sorted(name for name in items if items[name]["paper"] == paper):
            lines += _item(escape(name), items[name])
        lines.append("</div>")
    return "\n".join([*lines, "</body></html>\n"])
