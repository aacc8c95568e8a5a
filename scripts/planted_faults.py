"""How often `repair` names a planted fault, and how often it changes a true model.

Usage: python -m scripts.planted_faults [LOGS [blind]]

With "blind", the repair is given no truth.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import gpbounds as gb
from scripts.fault_models import FAULTS, PLANTS, made_log

USUAL_LOGS = 20


def repaired(name, fault, seed, has_truth=True):
    """Each deviation starts twice too large."""
    plant = PLANTS[name]
    log = made_log(plant, fault, seed)
    starts = {group: 2 * deviation for group, deviation in plant.deviations.items()}
    truth = log.truth if has_truth else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gb.GpboundsWarning)
        return gb.repair(plant.build, log.y, starts, truth=truth, log=log.inputs, progress=False)


def outcome(name, fault, has_truth, seed):
    """Return whether the fault is named, or without one the model changed; and the other terms."""
    plant, repair = PLANTS[name], repaired(name, fault, seed, has_truth)
    if fault is None:
        return bool(repair.errors) or repair.check.record["repair"]["is_tuned"], 0
    kind, of = FAULTS[fault]
    where = {"reading": plant.readings[0], "noise": plant.noises[0], "input": "u"}[of]
    named = [term for term in repair.errors if (term["kind"], term["where"]) == (kind, where)]
    return bool(named), len(repair.errors) - len(named)


def main(logs, has_truth):
    print(f"| planted fault | {' | '.join(PLANTS)} | other terms for each log |")
    print("| --- " * (len(PLANTS) + 2) + "|")
    with ProcessPoolExecutor() as pool:
        for fault in *FAULTS, None:
            each = [
                list(pool.map(partial(outcome, name, fault, has_truth), range(logs)))
                for name in PLANTS
            ]
            cells = [f"{sum(named for named, _ in own)} of {logs}" for own in each]
            others = sum(count for own in each for _, count in own) / (logs * len(PLANTS))
            label = fault or "none: the model is changed"
            print(f"| {label} | {' | '.join(cells)} | {others:.2f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else USUAL_LOGS, "blind" not in sys.argv[2:])
