"""Long logs: stretches, sums of steps and quick files change no number."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis, kurtosistest

import gpbounds as gb
from gpbounds.codegen.terms import Program
from gpbounds.experiment import recorded
from gpbounds.functions import compiling
from gpbounds.logs import filtered, likelihood, room
from gpbounds.logs.series import kurtosis_score
from gpbounds.models.compiling import prepared
from gpbounds.results import files
from gpbounds.views import inner
from tests.support import linear_model

UNIT = gb.Gaussian(cov=1)


def walk(r=1.0):
    sensor = gb.Additive(1, gb.Gaussian(cov=r))
    return gb.Model(states=["x"], prior=UNIT, transition=gb.Additive(1, UNIT), measurement=sensor)


def pushed(chance):
    push = np.random.default_rng(0).normal(size=60)

    def move(x, k):
        return x[0] + x[1], 0.9 * np.sin(x[1]) + push[k - 1]

    seen = gb.Additive([[1, 0]], UNIT)
    return gb.Model(
        states=["x", "v"],
        prior=gb.Gaussian(cov=[4, 1]),
        transition=gb.Additive(move, gb.Gaussian(cov=[0.1, 0.2])),
        measurement=gb.Sensor(seen, due=lambda k: k % 3 != 0, detection_probability=chance),
    )


@pytest.mark.parametrize(
    ("name", "options", "chance", "kept"),
    [
        ("ekf", {}, 0.8, 0),
        ("ekf", {"gate": 1.5}, 0.8, 10**6),
        ("ukf", {}, lambda x, k: 0.5 + 0.4 * np.cos(x[1] + k), 0),
    ],
)
def test_a_log_in_stretches_gives_the_estimates_of_one_pass(
    monkeypatch, name, options, chance, kept
):
    monkeypatch.setattr(recorded, "STRETCH_NUMBERS", 4 * 6)
    monkeypatch.setattr(filtered, "MOST_KEPT_NUMBERS", kept)
    model = pushed(chance)
    run = gb.simulate(model, runs=1, steps=60)
    y, truth = run.y[0], run.x[0, 1:].copy()
    truth[10:30, 1] = np.nan
    checked = gb.check(model, y, name, truth=truth, **options)
    table = checked.tables["estimates"]
    figures = checked.metrics.query("component == 'all'").set_index("metric").value
    for suffix, prefix in ("", ""), ("_smoothed", "smoothed_"):
        whole = gb.estimate(model, y, name, smooth=bool(suffix), **options)
        np.testing.assert_allclose(table[[f"x{suffix}", f"v{suffix}"]], whole.mean, atol=1e-10)
        np.testing.assert_allclose(table[f"v{suffix}_std"] ** 2, whole.cov[:, 1, 1])
        errors = whole.mean - truth
        nees = np.einsum("ka,kab,kb->k", errors, np.linalg.inv(whole.cov), errors)
        assert figures[f"{prefix}nees"] == pytest.approx(np.nanmean(nees))
    assert figures["log_likelihood"] == pytest.approx(whole.log_likelihood)


def test_a_filter_that_diverges_in_a_later_stretch_is_refused_with_its_step(monkeypatch):
    monkeypatch.setattr(recorded, "STRETCH_NUMBERS", 6)
    move = gb.Additive(lambda x, k: np.sqrt(x + 100), gb.Gaussian(cov=0.01))
    sensor = gb.Additive(1, gb.Gaussian(cov=1e-4))
    model = gb.Model(states=["x"], prior=UNIT, transition=move, measurement=sensor)
    with pytest.raises(gb.InputError, match="diverged to infinity or NaN at step 18 "):
        gb.check(model, np.where(np.arange(1, 31) == 17, -1000, 10.5), "ekf")


def test_a_check_keeps_no_covariance_for_each_step(monkeypatch):
    monkeypatch.setattr(recorded, "STRETCH_NUMBERS", 2**14)
    monkeypatch.setattr(filtered, "MOST_KEPT_NUMBERS", 0)
    states, steps = 24, 2500
    eye = np.eye(states)
    model = linear_model(0.9 * eye, eye, eye[:1], [[1]], eye)
    y = np.random.default_rng(0).normal(size=steps)
    gb.check(model, y[:50], "kf")  # which compiles and imports
    tracemalloc.start()
    try:
        gb.check(model, y, "kf")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (8 * steps * states**2)


def test_a_log_that_is_too_long_or_cannot_fit_in_memory_is_refused(monkeypatch):
    with pytest.raises(gb.InputError, match="2,000,000"):
        gb.check(walk(), np.zeros(2_000_001))
    monkeypatch.setattr(room, "available_bytes", lambda: 10**8)
    with pytest.raises(gb.InputError, match=r"2,000,000 steps .* GiB .* in place of pf"):
        gb.check(walk(), np.zeros(2_000_000), "pf")


def test_sums_of_adjacent_steps_give_the_same_fit(monkeypatch):
    y = gb.simulate(walk(4), runs=1, steps=301).y[0]
    whole = gb.fit(walk, y, {"r": 100.0})
    monkeypatch.setattr(likelihood, "MOST_TERMS", 40)
    monkeypatch.setattr(likelihood, "STEPS_AT_ONCE", 700)
    summed = gb.fit(walk, y, {"r": 100.0})
    assert summed.parameters["r"] == pytest.approx(whole.parameters["r"], abs=0.01 * whole.se["r"])
    assert summed.se["r"] == pytest.approx(whole.se["r"], rel=0.01)


@pytest.mark.parametrize("step", [2, 1024, 1025, 1499])
def test_a_compiled_function_that_is_wrong_at_a_single_step_is_not_used(monkeypatch, caplog, step):
    push, honest = np.arange(1500.0), compiling.trace

    def with_a_slip(*given):
        traced = honest(*given)
        table = traced.program.table.copy()
        table[step - 1] += 1e-3
        vars(traced)["program"] = Program(traced.program.structure, table)
        return traced

    def move(x, k):
        return [float(x[0]) / 2 + push[k - 1]]

    monkeypatch.setattr(compiling, "trace", with_a_slip)
    model = gb.Model(
        states=["x"],
        prior=UNIT,
        transition=gb.Additive(move, UNIT),
        measurement=gb.Additive(1, UNIT),
    )
    prepared(inner(model), 1500, compiled=True)
    assert f"its compiled form differs at step {step}" in caplog.text


@pytest.mark.parametrize("count", [20, 57, 5000])
def test_the_score_of_the_kurtosis_is_scipys(count):
    z = np.random.default_rng(count).standard_t(5, count)
    score = kurtosis_score(kurtosis(z, fisher=False), count)
    assert score == pytest.approx(kurtosistest(z).statistic, rel=1e-10)


@pytest.mark.parametrize("words", [["=1+1", "é", "-x"], ['a "b", c', "@d", "e\nf"]])
def test_a_large_csv_file_reads_back_exactly_and_its_text_stays_text(tmp_path, words):
    rng, rows = np.random.default_rng(0), files.MANY_CELLS // 3
    values = rng.normal(size=rows) * 10.0 ** rng.integers(-300, 300, rows)
    values[:5] = np.nan, np.inf, -np.inf, 5e-324, 1
    steps = pd.array([None, *range(1, rows)], dtype="Int64")
    texts = np.resize(np.array([*words, None], object), rows)
    table = pd.DataFrame({"k": steps, "name, quoted": texts, "value": values, "flag": values > 0})
    files.write_csv(table, tmp_path / "large.csv")
    files.write_csv(table.head(8), tmp_path / "small.csv")
    large, small = (pd.read_csv(tmp_path / f"{name}.csv", dtype=str) for name in ("large", "small"))
    np.testing.assert_array_equal([float(text) for text in large.value], values)
    pd.testing.assert_frame_equal(large.head(8).drop(columns="value"), small.drop(columns="value"))
    assert not large["name, quoted"].dropna().str.match("[=+@-]").any()


def test_past_the_limit_the_tables_of_steps_are_parquet_only(cli, monkeypatch):
    monkeypatch.setattr("gpbounds.cli.logs.write_pictures", lambda *_: None)
    pd.DataFrame({"z": np.sin(np.arange(30))}).to_csv("log.csv", index=False)
    command = "check model=growth log.file=log.csv estimator=ekf out=c"
    monkeypatch.setattr(files, "MOST_CSV_STEPS", 30)
    assert "no CSV" not in cli(command)[1]
    assert Path("c/estimates.csv").exists()
    monkeypatch.setattr(files, "MOST_CSV_STEPS", 29)
    assert "no CSV file beside estimates.parquet and innovations.parquet" in cli(command)[1]
    assert [path.name for path in Path("c").glob("*.csv")] == ["metrics.csv"]
    assert len(gb.load("c").tables["estimates"]) == 30
