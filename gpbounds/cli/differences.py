"""In which keys two stored configs ask for different results, across releases."""

import re

from gpbounds.cli.stored import Config, flatten
from gpbounds.results.asked import percentile_of
from gpbounds.tables.streams.keys import FOR_EACH

# These change how many runs there are or who computes them, but not what a run is.
FREE = ("threads", "executor", "compile")
EXTENDING = ("runs", "precision")
# Keys that release 0.1.0 lacks, where their default is not null.
ADDED: Config = {"survey.where": {}, "survey.rss_scale": 1, "survey.rss_offset": 0}
ADDED_TO_FILTERS: dict[str, Config] = {
    "imm": {"gate_probability": 0.99, "association": "pda"},
    "ekf": {"iterations": 1},
}
ADDED_TO_MODELS: Config = {
    **{f"log.{section}": {} for section in ("streams", "shift", *FOR_EACH)},
    "model.gain": "printed",
    "model.gp_error": "white",
    "model.layout": "random",
    "tracks": "drawn",
}
ADDED_ROUTES = "model.routes.singer.", "model.routes.random_turns."


def _with_report_folded_in(settings: Config) -> Config:
    """A run's report changes its numbers only by adding a percentile or a step."""
    listed = settings.get("percentiles") or []
    percentiles = list(listed) if isinstance(listed, list) else [listed]
    reported = percentile_of(str(settings.get("report.metric")))
    if reported is not None and reported not in percentiles:
        percentiles.append(reported)
    step = settings.get("report.step")
    step_matters = percentiles or settings.get("accuracy") or settings.get("budget")
    rest = {key: value for key, value in settings.items() if not key.startswith("report.")}
    return rest | {
        "percentiles": sorted(percentiles, key=str) or None,
        "budget": settings.get("budget") or None,
        "report.step": step if step_matters and isinstance(step, int) else None,
    }


def _settings(config: Config) -> Config:
    """A filter or a bound counts as chosen whatever its options, of which a release adds some."""
    settings = dict(flatten(config))
    for group in "estimator", "bound":
        if isinstance(config.get(group), dict):
            settings |= {f"{group}.{name}": {} for name in config[group]}
    is_run = "runs" in config and "bound" in config and "vary" not in config
    return _with_report_folded_in(settings) if is_run else settings


def _added_options(config: Config) -> Config:
    """The defaults of the filters' later options, under whichever name a filter has."""
    added = {}
    for name, options in (config.get("estimator") or {}).items():
        kind = options.get("use", name) if isinstance(options, dict) else name
        for option, default in ADDED_TO_FILTERS.get(str(kind), {}).items():
            added[f"estimator.{name}.{option}"] = default
    return added


def differences(before: Config, config: Config, free: tuple[str, ...] = FREE) -> list[str]:
    old, new = _settings(before), _settings(config)
    if old.get("model.name") != new["model.name"]:
        return ["model"]
    keys = [key for key in old | new if key.partition(".")[0] not in free]
    keys = [key for key in keys if not re.fullmatch(r"estimator\.[^.]+\.simulated", key)]
    if new.get("tracks") != "recorded":  # The model of the log then gives only the verdict.
        keys = [key for key in keys if not key.startswith("logged_model.")]
    if "survey.train" in old and "survey.use" not in old:  # of release 0.1.0
        if "bound" not in old:
            old.setdefault("accuracy", 1.0)
        old = ADDED | old
        keys = [key for key in keys if key not in ("tuned", "forecast")]
    added = ADDED_TO_MODELS | _added_options(config)
    old = {key: value for key, value in added.items() if key in new} | old
    keys = [key for key in keys if key in old or not key.startswith(ADDED_ROUTES)]
    return [key for key in keys if old.get(key) != new.get(key)]
