"""A program written against a release keeps working. It may import nothing but the public names."""

import inspect
import json
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import yaml

import gpbounds as gb

RELEASES = [
    yaml.safe_load(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/offered.yaml"))
]
EXAMPLES = Path(__file__).parents[2] / "examples"
INPUTS = Path(__file__).parent / "1" / "folders"
LOGS = Path(__file__).parent / "3" / "folders"
SURVEY = [f"survey.train={INPUTS}/walks", f"survey.beacons={INPUTS}/nodes.csv"]
NETWORK = ("dgp", "central_gp", "hybrid", "cpf", "ucb")
LINEAR = ("kf", "gsf", "gsf_r", "matched", "lmmse", "mixture_upper")


def offered(section):
    """Each entry of any release, and the same entry only once."""
    entries = (entry for release in RELEASES for entry in release.get(section, {}).items())
    return [pytest.param(*entry, id=entry[0]) for entry in {repr(e): e for e in entries}.values()]


KEYS = {}
for release in RELEASES:
    for line, defaults in release["keys"].items():
        KEYS[line] = KEYS.get(line, {}) | defaults


@pytest.mark.parametrize(("name", "members"), offered("attributes"))
def test_each_class_keeps_its_attributes(name, members):
    kind = getattr(gb, name)
    assert set(members) <= {*dir(kind), *inspect.get_annotations(kind)}


@pytest.mark.parametrize(("name", "arguments"), offered("signatures"))
def test_each_argument_keeps_its_name_place_and_default(name, arguments):
    now = inspect.signature(reduce(getattr, name.split("."), gb)).parameters
    for place, (argument, kind, default) in enumerate(arguments):
        assert kind in ("KEYWORD_ONLY", "VAR_KEYWORD") or list(now)[place] == argument
        assert now[argument].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert default in (repr(now[argument].default), repr(inspect.Parameter.empty))
    known = [argument for argument, *_ in arguments]
    assert all(p.default is not p.empty for p in now.values() if p.name not in known)


def _context(line):
    """The further keys with which a choice can run, quickly."""
    command, _, choice = line.partition(" ")
    group, _, name = choice.partition("=")
    if command in ("check", "fit"):
        log = [f"model.file={LOGS}/gauge.py", f"log.file={LOGS}/gauge.csv", "log.y=level"]
        return [*log, "log.missing=-999", *(["free=[r]"] if command == "fit" else [])]
    if command != "run":
        own = {"replay": [f"survey.test={INPUTS}/check.csv"], "place": ["keep=3"]}
        return [*SURVEY, *own.get(command, ["cell=2"])]
    model = "wsn" if name in NETWORK else "gm" if name in LINEAR else "growth"
    model = "case0" if name == "parametric" else name if group == "model" else model
    words = [f"model={model}", "runs=2", "steps=2", *SURVEY * model.startswith("case")]
    if name == "python" and group == "model":
        words += [f"model.file={EXAMPLES}/radar.py", "+model.args.q=0.1"]
    elif name == "imm":
        words[0] = f"model.file={EXAMPLES}/aircraft.py"
        words += ["model=python", "bound=none"]
    elif name == "pda":
        words[0] = f"model.file={LOGS}/clutter.py"
        words += ["model=python", "bound=none"]
    elif name == "file":
        np.save("estimates.npy", np.zeros((2, 2, 1)))
        words += ["estimator.file.path=estimates.npy"]
    elif name == "python":
        Path("filter.py").write_text("def estimate(model, y):\n    return y\n")
        words += ["estimator.python.file=filter.py"]
    return words + ["executor.workers=1"] * (name == "dask")


@pytest.mark.slow
@pytest.mark.parametrize("line", KEYS)
def test_each_choice_runs_with_each_of_its_keys(cli, line, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, path, **_: path.touch())
    keys = [f"{key}={json.dumps(value, separators=',:')}" for key, value in KEYS[line].items()]
    code, _, error = cli([*line.split(), *keys, *_context(line), "out=a"])
    assert code == 0, error
    assert len(gb.load("a").metrics)


@pytest.mark.slow
@pytest.mark.parametrize(("line", "defaults"), offered("keys"))
def test_each_default_stays(cli, line, defaults):
    config = yaml.safe_load(cli([*line.split(), "--cfg", "job"])[1])
    for key, default in defaults.items():
        assert reduce(dict.__getitem__, key.split("."), config) == default


@pytest.mark.slow
def test_the_other_commands_and_flags(cli):
    for line in "--help", "-h", "help", "--version", "-V", "list", "list pf", "run --help":
        assert cli(line)[0] == 0
    for name in {name for release in RELEASES for name in release["experiments"]}:
        assert cli(f"run experiment={name} scale=tiny --cfg job")[0] == 0
    for name in {name for release in RELEASES for name in release["launchers"]}:
        assert f"option of {name}" in cli(f"run -m hydra/launcher={name} hydra.launcher.x=1")[2]
    for flag in "--config-dir", "-cd":
        assert cli(["run", flag, f"{INPUTS}/conf", "--multirun", "model=mine", "runs=2,3"])[0] == 0
    assert cli("figures only=pendulum_fig2 scale=tiny out=f seed=1 threads=1")[0] == 0


def test_a_program_that_uses_every_name():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-4, 4, (40, 1))
    targets = np.sin(inputs[:, 0]) + rng.normal(0, 0.1, 40)
    noise = gb.GaussianMixture(weights=[0.8, 0.2], means=[0, 1], covs=[0.5, 2])
    assert noise.mean == pytest.approx(noise.weights @ noise.means)
    assert (noise.cov.shape, noise.covs.shape) == ((1, 1), (2, 1, 1))
    assert noise.fisher_information().value > 1 / noise.cov
    assert noise.divergence().value > noise.divergence().se == 0
    assert len(gb.GaussianMixture.fit(samples=targets, clusters=2, seed=1).weights) == 2

    kernel = {"variance": 1.0, "length": 1.5, "noise": 0.01, "kernel": "matern52"}
    for committee in (
        gb.Committee(inputs=inputs, targets=targets, experts=2, aggregation="bcm", **kernel),
        gb.Committee.fit(inputs, targets, experts=2, aggregation="poe", kernel="matern52"),
    ):
        mean, variance = committee.predict(inputs=[[1.0]])
        assert abs(mean - np.sin(1)) < committee.error_bound(inputs=[[1.0]], confidence=0.99)
        assert 0 < variance < committee.variance
        assert min(committee.length, committee.noise) > 0

    motion = gb.Additive(
        function=lambda x, k: x / 2, noise=noise, jacobian=lambda x, k: 0.5, angles=()
    )
    assert (motion.noise, motion.function(2, 1)) == (noise, 1)
    sensors = (
        gb.Additive([[1]], gb.Gaussian(cov=1)),
        gb.ConditionalGaussian(mean=lambda x, k: x, cov=lambda x, k: 1 + x * x, angles=()),
        gb.GaussianProcess(
            inputs, targets, states=["x"], mean="zero", shared_kernel=True, **kernel
        ),
    )

    def guess(model, y):
        x = model.prior.mean
        for part in model.transition, model.measurement:
            assert part.mean(x, 1).shape == (1,)
            assert part.cov(x, 1).shape == part.slope(x, 1).shape == model.prior.cov.shape
        return np.zeros_like(y)

    for sensor in sensors:
        given = {
            "states": ["x"],
            "groups": {"place": ["x"]},
            "units": {"x": "m"},
            "detection_probability": 0.9,
        }
        prior = gb.Gaussian(mean=[0], cov=[[1]])
        model = gb.Model(prior=prior, transition=motion, measurement=sensor, track=[0] * 4, **given)
        assert {name: getattr(model, name) for name in given} == given
        assert model.track.shape == (4, 1)
        result = gb.run(
            model=model,
            estimators={"pf": {"particles": 200}, "guess": guess},
            bounds={"pcrb": {"along_track": True}},
            runs=300,
            steps=3,
            seed=1,
            threads=1,
            precision=0.5,
        )
        assert isinstance(result, gb.Result)
        assert list(result.metrics) == ["k", "source", "metric", "component", "value", "se"]
        assert set(result.metrics.source) == {"pf", "guess", "pcrb", "model"}
        assert (result.record["seed"], dict(result.tables)) == (1, {})
        assert result.plot().axes

    assert gb.load(folder=INPUTS / "run").record["versions"]["gpbounds"] == "0.1.0"
    assert gb.__version__ >= "0.1.0"
    assert issubclass(gb.GpboundsWarning, UserWarning)
    with pytest.raises(ValueError, match="takes a gpbounds") as raised:
        gb.run(None)
    assert raised.type is gb.InputError


def test_a_program_that_uses_the_names_of_the_second_release():
    heavy, even = gb.StudentT(dof=5, scale=[0.5], mean=[0]), gb.Uniform(low=[-1], high=[1])
    assert (heavy.dof, heavy.cov[0, 0], even.cov[0, 0]) == pytest.approx((5, 5 / 12, 1 / 3))
    driven = gb.Driven(move=lambda x, w, k: x / 2 + w, noise=even, angles=())
    assert (driven.move(2, 1, 1), driven.noise.high[0]) == (2, 1)
    motion = gb.Switching(
        transitions=[driven, gb.Additive(0.9, heavy)], chain=[[0.9, 0.1]] * 2, initial=[1, 0]
    )
    assert len(motion.transitions) == len(motion.chain) == len(motion.initial)
    custom = gb.Custom(
        sample=lambda x, k, rng: rng.normal(x),
        log_density=lambda y, x, k: -((y - x) ** 2).sum(0) / 2,
        angles=(),
    )
    sensors = [
        gb.Sensor(measurement=custom, due=lambda k: k != 2, detection_probability=0.9),
        gb.Sensor(gb.Additive(1, heavy)),
    ]
    model = gb.Model(states=["x"], prior=even, transition=motion, measurement=sensors)
    runs = gb.simulate(model=model, runs=5, steps=3, seed=1, compile=False)
    assert (runs.x.shape, runs.y.shape) == ((5, 4, 1), (5, 3, 2))
    assert np.isnan(runs.y[:, 1, 0]).all()
    found = gb.estimate(model, y=runs.y, estimator="pf", seed=1, threads=1, particles=300)
    assert (found.mean.shape, found.cov.shape) == ((5, 3, 1), (5, 3, 1, 1))
    result = gb.run(
        model,
        estimators={"few": {"use": "pf", "particles": 300, "model": model}},
        bounds={"best": {"tolerance": 0.5, "effort": 0.01}},
        runs=5,
        steps=3,
        seed=1,
        compile=False,
    )
    errors = result.metrics.query("k == 3 and metric == 'rmse' and component == 'x'").value
    assert errors.item() == pytest.approx(np.sqrt(np.mean((found.mean - runs.x[:, 1:])[:, 2] ** 2)))
    best = result.record["best"]
    assert {"lower", "upper", "proposal", "particles", "width", "crossed"} <= set(best)
    assert best["upper"] == "pf"
    assert best["lower"]["x"] == {"hidden_truth": [[1, 3]]}
