"""A toy noise, filter and bound, added as docs/development.md says; and copies of released YAML."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import yaml

import gpbounds as gb
from gpbounds import catalogue
from gpbounds.bounds.protocol import Curve
from gpbounds.estimators.protocol import BATCH
from gpbounds.filtering.estimates import Estimates
from gpbounds.models.components import membership
from gpbounds.models.needs import MOMENTS
from tests.support import curve


class Laplace:
    size = 1

    def sample(self, runs, points, rng, dtype):
        signed = 2 * rng.uniform(runs, points) - 1
        return (-np.sign(signed) * np.log(np.abs(signed)))[None].astype(dtype)

    def log_density(self, values, heard):
        return np.where(heard[0, :, None], -np.abs(values[0]), 0)


@dataclass(frozen=True)
class DeadReckoning:
    needs = (MOMENTS,)

    def block_runs(self, model):
        return BATCH

    def prepare(self, model, steps):
        def run_filter(data, rng):
            found = Estimates.from_prior(model, data)
            for k in range(1, steps + 1):
                found.mean[k] = model.transition.moments(found.mean[k - 1, ..., None], k).mean[
                    ..., 0
                ]
            return Estimates(found.mean, found.cov, has_cov=False)

        return run_filter


@dataclass(frozen=True)
class Unmeasured:
    """The error without any measurement, which is above the best."""

    needs, along_walk = (), False

    def is_exact(self, model):
        return False

    def terms(self, model, tracks):
        return {"mean": tracks.x, "square": tracks.x**2}

    def curves(self, model, steps, means):
        return [Curve("upper_bound", membership(model) @ (means["square"] - means["mean"] ** 2))]


def walk(noise):
    unit = gb.Gaussian(cov=1)
    parts = {"transition": gb.Additive(1, unit), "measurement": gb.Additive(1, noise)}
    return gb.Model(states=["x"], prior=unit, **parts)


def test_a_noise_that_only_samples_and_weighs_gets_the_best_error():
    metrics = gb.run(walk(Laplace()), bounds="best", runs=2000, steps=1).metrics
    x, y = np.linspace(-12, 12, 1201)[:, None], np.linspace(-25, 25, 1001)
    joint = np.exp(-(x**2) / 4 - np.abs(y - x))
    exact = np.sqrt((joint * (x - (joint * x).sum(0) / joint.sum(0)) ** 2).sum() / joint.sum())
    for row in ("pf", "rmse"), ("best", "lower_bound"), ("best", "upper_bound"):
        value, se = (column[1] for column in curve(metrics, *row))
        assert abs(value - exact) < 4 * se + 0.002


def test_what_needs_more_of_it_is_refused_with_what_works():
    with pytest.raises(
        gb.InputError, match=r"a mean and a covariance\. Choose from: file, pf, python"
    ):
        gb.run(walk(Laplace()), estimators="ekf", bounds=None)
    with pytest.raises(gb.InputError, match=r"information\. Choose from: best, hidden_truth\."):
        gb.run(walk(Laplace()))


def test_a_filter_and_a_bound_take_one_yaml_file_each(tmp_path, monkeypatch):
    shutil.copytree(catalogue.CONF, tmp_path / "conf")
    monkeypatch.setattr(catalogue, "CONF", tmp_path / "conf")
    for file, name in ("estimator/dead", "DeadReckoning"), ("bound/blind", "Unmeasured"):
        text = f"# A toy.\n{Path(file).name}:\n  _target_: {__name__}.{name}\n"
        (tmp_path / f"conf/{file}.yaml").write_text(text)
    metrics = gb.run(walk(gb.Gaussian(cov=1)), estimators="dead", bounds="blind", steps=3).metrics
    for row in ("dead", "rmse"), ("blind", "upper_bound"):
        value, se = curve(metrics, *row)
        assert (abs(value - np.sqrt([1, 2, 3, 4])) < 4 * se).all()


RELEASED = {
    "site.model": "survey.tracking",
    "site.motion": "survey.motion",
    "site.radio": "survey.radio",
    "network.model": "models.wsn",
    "network.routes": "models.routes",
    "network.ucb": "bounds.ucb",
    **{f"network.{name}": f"estimators.{name}" for name in ("dgp", "cpf", "hybrid", "central_gp")},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["case0", "wsn"])
def test_a_copy_of_released_yaml_works_with_the_targets_that_it_shipped_with(cli, name):
    from gpbounds.cli.config import configure

    config = configure({"model": name})
    for scenario in "singer", "random_turns":  # The release has neither.
        config["model"].get("routes", {}).pop(scenario, None)
    parts = {key: config[key] for key in ("model", "survey", "estimator", "bound") if key in config}
    text = yaml.safe_dump({"defaults": [{"override /estimator": "none"}], **parts})
    for new, old in RELEASED.items():
        text = text.replace(f"gpbounds.{new}.", f"gpbounds.{old}.")
    assert "gpbounds.site" not in text
    assert "gpbounds.network" not in text
    Path("conf/model").mkdir(parents=True)
    Path("conf/model/mine.yaml").write_text(text)
    for model in name, "mine":
        assert cli(f"run config_dir=conf model={model} runs=2 steps=3 out={model}")[0] == 0
    sorted_values = (np.sort(gb.load(folder).metrics.value) for folder in (name, "mine"))
    np.testing.assert_array_equal(*sorted_values)
