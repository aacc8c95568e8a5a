"""The verdicts of `gpbounds figures` over five seeds, as the tables of docs/figures.md.

    python -m scripts.bench.verdicts FOLDER [PAPER]

FOLDER is as `out` of that command, and keeps the results. Exits with 1 if a verdict changes.
"""

import sys
import warnings
from itertools import groupby
from pathlib import Path

from gpbounds.cli.figure_cache import FigureCache
from gpbounds.cli.figures import CLAIMS, TITLES, judge
from gpbounds.papers.claims.claim import UNKNOWN

SEEDS = range(5)


def main(folder, only=None):
    warnings.simplefilter("ignore")
    caches = [FigureCache(Path(folder, "results"), "default", {}, {"seed": s}) for s in SEEDS]
    changed = []
    for paper, claims in groupby(CLAIMS, key=lambda pair: pair[0]):
        if only not in (None, paper):
            continue
        print(f"\n### {TITLES[paper].partition(':')[0]}")
        causes = {}
        for _, alike in groupby((claim for _, claim in claims), lambda c: (c.variant, c.settings)):
            for place, claim in enumerate(alike):
                by_seed = [judge(paper, claim, cache) for cache in caches]
                first = by_seed[0]
                if not place:
                    print(f"\nWith {first['settings']}:\n")
                    print("| the paper says | we measure | value | holds if | verdict |")
                    print("| --- " * 5 + "|")
                if len({entry["verdict"] for entry in by_seed}) > 1:
                    changed.append((claim.key, [(e["measured"], e["verdict"][0]) for e in by_seed]))
                    first = first | {"verdict": "undecided", "cause": ""}
                verdict = first["verdict"].split()[0]
                cause = first["cause"]
                if cause == UNKNOWN:
                    verdict += f", {cause}"
                elif cause:
                    verdict += f" ({causes.setdefault(cause, len(causes) + 1)})"
                cells = [first[key] for key in ("statement", "quantity", "measured", "criterion")]
                print("|", " | ".join([*cells, verdict]), "|", flush=True)
        print()
        for cause, number in causes.items():
            print(f"{number}. {cause}")
    for key, verdicts in changed:
        print(f"Changes with the seed: {key} {verdicts}", file=sys.stderr)
    return int(bool(changed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
