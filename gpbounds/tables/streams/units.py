"""The unit of each stream's clock: stated, told by its size, or shown by the other streams."""

from collections.abc import Mapping

import numpy as np

from gpbounds.errors import InputError
from gpbounds.tables.names import SECONDS
from gpbounds.tables.notes import Notes
from gpbounds.tables.streams.stamps import Stamps
from gpbounds.tables.unix_times import UNITS, ticks_at_1970, unix_unit

USUAL = 2  # seconds, the longest period that is usual for a vehicle's sensor
FASTEST = 1e-5  # seconds, the shortest that is thought of
FEW, MANY = 10, 100  # steps of a clock: below the first it counts seconds, and from the second not
LONGEST = 43_200  # seconds, past which a fast sensor is likelier to count in milliseconds
ALIKE = 0.3  # the share of their time that two streams have in common
AS_LONG = 0.05  # times the other's length, which a wrong unit would miss by far


class UnitInDoubt(InputError):
    def __init__(self, message: str, stream: str, likelier: str) -> None:
        super().__init__(message)
        self.stream, self.likelier = stream, likelier


def _unit_by_size(stamps: Stamps) -> str | None:
    """A clock that counts finely from a reboot passes through the sizes of Unix times."""
    if ticks_at_1970(stamps.size):
        return "ns"
    unit = unix_unit(stamps.size)
    if unit is None or unit == "ns":
        return unit
    period = stamps.step * UNITS[unit]
    if unit == "s":
        return unit if period < MANY or period % 60 == 0 or (stamps.known % 1).any() else None
    are_whole_seconds = not (stamps.known % round(1 / UNITS[unit])).any()
    return unit if period <= USUAL or are_whole_seconds else None


def _seems_in_seconds(stamps: Stamps) -> bool:
    has_decimals = bool((stamps.known % 1).any())
    if stamps.step >= 0.5 and np.ptp(stamps.known) > LONGEST:  # So do milliseconds at 1 kHz.
        return False
    return stamps.step < FEW and (has_decimals or not stamps.known.any())


def _possible_units(stamps: Stamps) -> list[str]:
    return [unit for unit in UNITS if not 0 < stamps.step * UNITS[unit] < FASTEST] or ["s"]


def _unit_beside(stamps: Stamps, first: float, last: float) -> str | None:
    """The one unit in which it covers these seconds, or failing that lasts about as long."""
    overlapping, as_long = [], []
    for unit in _possible_units(stamps):
        start, end = stamps.known[[0, -1]] * UNITS[unit]
        if min(end, last) - max(start, first) >= ALIKE * (max(end, last) - min(start, first)):
            overlapping.append(unit)
        shorter, longer = sorted([end - start, last - first])
        if shorter > AS_LONG * longer or first <= start == end <= last:
            as_long.append(unit)
    fitting = overlapping or as_long
    return fitting[0] if len(fitting) == 1 else None


def _doubt(stamps: Mapping[str, Stamps]) -> UnitInDoubt:
    name, finest = min(stamps.items(), key=lambda pair: pair[1].step or np.inf)
    units = _possible_units(finest)
    likelier = next((unit for unit in units if finest.step * UNITS[unit] <= USUAL), units[-1])
    periods = ", ".join(f"{finest.step * UNITS[unit]:.3g} s in {unit}" for unit in units)
    key = f"log.time_unit.{name}"
    return UnitInDoubt(
        f'The unit of "{finest.column}" in {name} is not clear. Its rows are {finest.step:.4g} '
        f"apart, which is {periods}. Give its unit, as in {key}={likelier}, or that of all streams "
        f"in log.time_unit.",
        name,
        likelier,
    )


def settled_units(stamps: Mapping[str, Stamps], notes: Notes) -> dict[str, str]:
    """By the name of each stream."""
    sharing: dict[tuple[str, str], list[str]] = {}
    for name, own in stamps.items():
        sharing.setdefault((own.file, own.column), []).append(name)
    clocks = {}
    for first, *others in sharing.values():
        clocks[first] = stamps[first]
        if others:
            members = [stamps[name] for name in (first, *others)]
            unit = next((own.unit for own in members if own.unit), None)
            values = np.concatenate([own.known for own in members])
            clocks[first] = Stamps(stamps[first].column, values, unit=unit)
    units = _units_of_clocks(clocks, notes)
    return {name: stamps[name].unit or units[own[0]] for own in sharing.values() for name in own}


def _units_of_clocks(stamps: Mapping[str, Stamps], notes: Notes) -> dict[str, str]:
    units = {}
    for name, own in stamps.items():
        if unit := own.unit or _unit_by_size(own):
            units[name] = unit
    guessed = {
        name: "s" for name in stamps if name not in units and _seems_in_seconds(stamps[name])
    }
    steps = [own.step for own in stamps.values()]
    longest = max(np.ptp(own.known) for own in stamps.values())
    if not (units or guessed) and min(steps) <= 1 and max(steps) < MANY and longest <= LONGEST:
        guessed = dict.fromkeys(stamps, "s")
    units |= guessed
    if units:
        ends = [stamps[name].known[[0, -1]] * SECONDS[unit] for name, unit in units.items()]
        first, last = max(ends, key=np.ptp)
        for name in [name for name in stamps if name not in units]:
            if unit := _unit_beside(stamps[name], first, last):
                units[name] = unit
                notes.assume(f"the times of {name} taken as {unit}, which fits the other streams")
    in_doubt = {name: own for name, own in stamps.items() if name not in units}
    if in_doubt:
        raise _doubt(in_doubt)
    return units
