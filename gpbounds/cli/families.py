"""The families of commands that take a config, each with what sets its config apart."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Family:
    """Without its options, a config is what the command's file in conf/ and the choices compose."""

    files: Mapping[str, str]  # each command's file in conf/
    only_with: str | None = None  # a section, of which a key must be given for this family to apply
    parts: tuple[str, ...] = ()  # files in conf/parts/ whose sections are added
    added: Mapping[str, Any] = field(default_factory=dict)  # top-level keys, over a model's own
    defaults: Mapping[str, Any] = field(default_factory=dict)  # other defaults, for keys that exist
    survey_models: tuple[str, ...] = ()  # if there are any, it takes no other built-in model
    model_chooses_filter: bool = True  # whether the model's file chooses, where the user does not
    named_filters: bool = True  # whether it takes estimator.NAME.use and estimator.NAME.model.*

    def applies(self, command: str, keys: Collection[str]) -> bool:
        if command not in self.files:
            return False
        return self.only_with is None or any(key.startswith(f"{self.only_with}.") for key in keys)


SIMULATION = Family(dict.fromkeys(("run", "simulate", "solve"), "config"), parts=("outage",))

SIMULATION_ON_A_LOG = Family(
    SIMULATION.files,
    only_with="log",
    parts=("log", "outage"),
    # The log sets the length, and the runs go with that.
    added={"runs": None, "steps": None, "checked_by": None},
)

LOGS = Family(
    {"check": "check", "fit": "fit", "repair": "repair"},
    parts=("log", "outage"),
    model_chooses_filter=False,  # A model's own choice is for simulation.
)

SURVEYS = Family(
    {"replay": "replay", "map": "map", "place": "place"},
    # In place of those that suit simulation.
    defaults={
        "model.motion.sigma_w": None,
        "model.radio.training_size": None,
        "estimator.pf.particles": 2000,
    },
    survey_models=("case0", "case1", "case2", "case3"),
    named_filters=False,
)

FAMILIES = SIMULATION_ON_A_LOG, SIMULATION, LOGS, SURVEYS


def family_of(command: str, keys: Collection[str]) -> Family:
    """The first family that applies to this command with these keys."""
    return next(family for family in FAMILIES if family.applies(command, keys))
