"""Write what a release stores and offers to tests/release/NUMBER, for the tests to hold us to.

    git worktree add ../release 28800c1
    PYTHONPATH=../release python tests/release/record.py 2

Release 1 is 49a8165, release 2 is 28800c1, and release 3 is 0009b13. Pictures are left out, and the
folder that it ran in is written as HOME.
"""

import inspect
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import gpbounds as gb
from gpbounds.catalogue import GROUPS, choices
from gpbounds.cli.config import configure, flatten, stored
from gpbounds.cli.main import main

HOME = "/HOME"
SURVEY = "survey.train=walks/* survey.beacons=nodes.csv model=case0"
COMMANDS = {
    "run": "run model=growth estimator=[pf,ekf] bound=[pcrb,marginal] runs=300 steps=3",
    "own": "run config_dir=conf model=mine model.args.r=2 runs=40",
    "sweep": "run -m model=linear model.R=range(0.1,0.4,0.1) runs=40 steps=2",
    "replay": f"replay {SURVEY} survey.test=check.csv runs=1 estimator.pf.particles=200",
    "map": f"map {SURVEY} cell=2",
    "place": f"place {SURVEY} keep=3",
    "halfway": "run model=growth runs=600 steps=3",
}
OWN = "model=python model.file=model.py"
FILE = "estimator=file estimator.file.path=estimates.csv"
LOG = "model.file=gauge.py log.file=gauge.csv log.y=level log.missing=-999 log.truth.x=true"
CLUTTER = "model=python model.file=clutter.py runs=60 steps=3"
# By the release that brought them.
LATER_COMMANDS = {
    2: {
        "best": "run model=gm estimator=kf bound=[pcrb,best] runs=128 steps=2",
        "best_halfway": f"run {OWN} estimator=ekf bound=best runs=300 steps=3",
        "network": "run model=wsn model.scenario=singer estimator=cpf bound=best runs=2 steps=2",
        "named": f"run {OWN} estimator=ekf +estimator.wary.use=ukf "
        "+estimator.wary.model.args.r=4 runs=40 steps=2",
        "tracks": f"simulate {OWN} runs=60 steps=3",
        **{
            f"tracks_{kind}": f"simulate {OWN} runs=60 steps=3 format={kind}"
            for kind in ("parquet", "npz", "mat")
        },
        "scored": f"run --config tracks {FILE} bound=pcrb",
    },
    3: {
        "checked": f"check {LOG} estimator=ekf",
        "fitted": f"fit {LOG} free=[q,r] limits.q=[0,50]",
        "on_log": "run --config fitted bound=pcrb runs=40",
        "solved": f"solve {OWN} estimator=ekf vary.model.args.r=[0.1,10] target=0.8 runs=200 "
        "steps=2",
        "required": f"run {OWN} estimator=ekf bound=none percentiles=[50,90] accuracy=1 "
        "budget=true report.step=last runs=200 steps=2",
        "required_halfway": "run model=growth percentiles=[50,90] accuracy=1 runs=600 steps=3",
        "cluttered": f"run {CLUTTER} estimator=pda bound=pcrb lost_distance=3",
        "ranges": "map survey.beacons=nodes.csv survey.range_std=0.3 cell=2",
    },
}
MODEL = """import gpbounds as gb


def build(r=1):
    unit = gb.Gaussian(cov=1)
    sensor = gb.Additive(lambda x, k: x + x**3, gb.Gaussian(cov=r))
    return gb.Model(states=["x"], prior=unit, transition=gb.Additive(0.5, unit), measurement=sensor)
"""
GAUGE = """import numpy as np

import gpbounds as gb


def build(log, q=1.0, r=1.0):
    dt = np.diff(log["time"], prepend=log["time"][0] - 1)
    move = gb.Driven(lambda x, w, k: x + np.sqrt(dt[k - 1]) * w, gb.Gaussian(cov=q))
    sensor = gb.Additive(1, gb.Gaussian(cov=r))
    return gb.Model(states=["x"], prior=gb.Gaussian(cov=1), transition=move, measurement=sensor)
"""
IN_CLUTTER = """import gpbounds as gb


def build():
    unit = gb.Gaussian(cov=1)
    clutter = gb.Clutter(2, low=[-20], high=[20])
    sensor = gb.Sensor(gb.Additive(1, unit), detection_probability=0.9, clutter=clutter)
    return gb.Model(states=["x"], prior=unit, transition=gb.Additive(0.5, unit), measurement=sensor)
"""
NODES = {"a": (0, 0), "b": (8, 0), "c": (8, 6), "d": (0, 6)}


def write_inputs():
    for folder in "walks", "conf/model":
        Path(folder).mkdir(parents=True)
    Path("model.py").write_text(MODEL)
    Path("conf/model/mine.yaml").write_text(
        "defaults: [python]\nmodel:\n  file: ../../model.py\nsteps: 2\n"
    )
    Path("nodes.csv").write_text(
        "id,x,y\n" + "".join(f"{n},{x},{y}\n" for n, (x, y) in NODES.items())
    )
    rng = np.random.default_rng(0)
    for name, bursts in ("walks/one.csv", 60), ("check.csv", 10):
        lines = ["time,x,y," + ",".join(NODES)]
        for k in range(bursts):
            at = np.array([4 + 3 * np.cos(k / 8), 3 + 2 * np.sin(k / 8)]) + rng.normal(0, 0.05, 2)
            rss = -60 - 16 * np.log10(np.linalg.norm(list(NODES.values()) - at, axis=1))
            cells = [k / 2, *at.round(2), *rng.normal(rss, 3).round()]
            lines.append(",".join(f"{cell:g}" for cell in cells))
        Path(name).write_text("\n".join(lines) + "\n")
    Path("clutter.py").write_text(IN_CLUTTER)
    Path("gauge.py").write_text(GAUGE)
    times = rng.integers(1, 4, 80).cumsum()
    true = (np.sqrt(np.diff(times, prepend=0)) * rng.normal(size=80)).cumsum()
    level = np.where(np.arange(80) == 30, -999, rng.normal(true, 2))
    table = pd.DataFrame({"time": times, "level": level, "true": true})
    table.round(2).to_csv("gauge.csv", index=False)


def commands_of(release):
    later = (lines for first, lines in LATER_COMMANDS.items() if first <= release)
    return COMMANDS | {name: line for lines in later for name, line in lines.items()}


def write_results(commands):
    for name, line in commands.items():
        if name == "scored":
            table = pd.read_csv("tracks/measurements.csv")
            table.assign(x=np.cbrt(table.pop("y0")) / 2).to_csv("estimates.csv", index=False)
        assert main([*line.split(), f"out={name}"]) == 0
        if name.endswith("halfway"):  # What a run leaves when it is killed before its last block.
            shutil.copytree(name, name.replace("halfway", "finished"))
            for path in Path(name).iterdir():
                if path.name != "checkpoint.npz":
                    path.unlink()


def keys(release):
    """Each command and choice, with the default of each of its keys."""
    points = [("run", {group: name}) for group in GROUPS for name in choices(group)]
    points += [(command, {}) for command in ("replay", "map", "place")]
    if release >= 3:
        points += [("check", {}), ("fit", {})]
    found = {}
    for command, point in points:
        config = configure(point, None, command)
        own = dict(flatten(stored(config) | {"executor": config.get("executor", {})}))
        line = " ".join([command, *(f"{group}={name}" for group, name in point.items())])
        sections = tuple(f"{group}." for group in point if group != "model")
        found[line] = {
            key: value
            for key, value in own.items()
            if key.startswith(sections or "") and value != {}
            if not key.endswith((".name", "._target_"))
        }
    return found


def signatures():
    def parameters(function):
        listed = inspect.signature(function).parameters.values()
        return [[p.name, p.kind.name, repr(p.default)] for p in listed if p.name[0] != "_"]

    found = {}
    for name in set(gb.__all__) - {"InputError", "GpboundsWarning"}:
        found[name] = parameters(thing := getattr(gb, name))
        for member, value in inspect.getmembers(thing, inspect.isroutine):
            if member[0] != "_":
                found[f"{name}.{member}"] = parameters(value)
    return dict(sorted(found.items()))


def attributes():
    classes = {name: thing for name in gb.__all__ if inspect.isclass(thing := getattr(gb, name))}
    return {
        name: sorted(
            member for member in {*dir(kind), *inspect.get_annotations(kind)} if member[0] != "_"
        )
        for name, kind in classes.items()
        if not issubclass(kind, Exception)
    }


def move_home(folder, old, new):
    """Change the folder in the absolute paths that results hold."""
    for path in (*folder.rglob("*.json"), *folder.rglob("*.yaml")):
        path.write_text(path.read_text().replace(old, new))
    for path in folder.rglob("checkpoint.npz"):
        with np.load(path) as archive:
            arrays = dict(archive)
        if old in (header := str(arrays.pop("header"))):
            np.savez(path, header=header.replace(old, new), **arrays)


def record(target):
    commands = commands_of(int(target.name))
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_inputs()
        write_results(commands)
        move_home(Path(), os.getcwd(), HOME)
        left_out = shutil.ignore_patterns("*.png", ".lock", "__pycache__")
        shutil.copytree(".", target / "folders", ignore=left_out)
        os.chdir(target)
    offered = {
        "commands": commands,
        "experiments": choices("experiment"),
        "launchers": choices("launcher"),
        "keys": keys(int(target.name)),
        "signatures": signatures(),
        "attributes": attributes(),
    }
    text = yaml.safe_dump(offered, sort_keys=False, default_flow_style=None, width=100)
    (target / "offered.yaml").write_text(text)


if __name__ == "__main__":
    record(Path(__file__).absolute().parent / sys.argv[1])
