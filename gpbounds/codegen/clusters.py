"""Splitting a program by its outputs, so that a loop can skip those that it does not need."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from gpbounds.codegen.terms import LEAVES, Structure

COMMON = 0.25  # of the owners. A line that serves more is always computed.


class Cluster(NamedTuple):
    owners: list[int]
    outputs: list[int]  # by their places


def _owners_of_lines(structure: Structure, owners: Sequence[int]) -> list[int]:
    """Return for each line the set of those that need it, with a bit for each."""
    needing = [0] * len(structure.lines)
    for line, owner in zip(structure.outputs, owners, strict=True):
        needing[line] |= 1 << owner
    for i in reversed(range(len(needing))):
        operation, *operands = structure.lines[i]
        if operation not in LEAVES:
            for j in operands:
                needing[j] |= needing[i]
    return needing


@lru_cache(maxsize=64)
def clusters_of(structure: Structure, owners: tuple[int, ...]) -> tuple[list[int], list[Cluster]]:
    """`owners` has one for each output. Return the lines that many owners need, and the sets of
    owners that share no other line."""
    needing, count = _owners_of_lines(structure, owners), len(set(owners))
    computed = [i for i, line in enumerate(structure.lines) if line[0] not in LEAVES]
    common = [i for i in computed if needing[i].bit_count() > COMMON * count]
    sets = [1 << owner for owner in sorted(set(owners))]
    for shared in {needing[i] for i in computed} - {needing[i] for i in common}:
        sets = [own for own in sets if not own & shared] + [
            sum(own for own in sets if own & shared)
        ]
    clusters = []
    for members in sorted(filter(None, sets)):
        outputs = [place for place, owner in enumerate(owners) if members >> owner & 1]
        clusters.append(Cluster(sorted({owners[place] for place in outputs}), outputs))
    return common, clusters
