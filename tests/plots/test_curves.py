import numpy as np

from gpbounds.experiment.runner import run_experiment
from tests.support import curve, experiment_of


def test_the_plot_shows_the_metrics_with_units_and_dashed_bounds():
    result = run_experiment(experiment_of("model=case0 runs=20 steps=4"))
    position, velocity = result.plot().axes
    assert (position.get_ylabel(), velocity.get_ylabel()) == (
        "position error (m)",
        "velocity error (m/s)",
    )
    error, bound = position.lines
    assert (error.get_linestyle(), bound.get_linestyle()) == ("-", "--")
    np.testing.assert_array_equal(
        error.get_ydata(), curve(result.metrics, "pf", "rmse", "position")[0]
    )
    np.testing.assert_array_equal(
        bound.get_ydata(), curve(result.metrics, "pcrb", component="position")[0]
    )
