"""The radar of radar.py among false alarms: how much does a PDA filter leave to gain?

python examples/clutter.py  # a few minutes
gpbounds run model=python model.file=examples/clutter.py estimator=pda bound=best
"""

import numpy as np
from matplotlib.figure import Figure

import gpbounds as gb

RATES = [1, 30, 100, 300]  # false plots in a scan, on average


def sense(x, k):
    px, _, py, _ = x
    return np.hypot(px, py), np.arctan2(py, px)


def build(rate=100, detection_probability=0.8, q=0.5):
    noise = q * np.kron(np.eye(2), [[1 / 3, 1 / 2], [1 / 2, 1]])
    radar = gb.Additive(sense, gb.Gaussian(cov=[100, 0.0004]), angles=[1])
    clutter = gb.Clutter(rate, low=[0, -np.pi / 2], high=[2000, np.pi / 2])
    return gb.Model(
        states=("px", "vx", "py", "vy"),
        groups={"position": ("px", "py"), "velocity": ("vx", "vy")},
        units={"position": "m", "velocity": "m/s"},
        prior=gb.Gaussian(mean=[800, 2, 300, -4], cov=[900, 9, 900, 9]),
        transition=gb.Additive(np.kron(np.eye(2), [[1, 1], [0, 1]]), gb.Gaussian(cov=noise)),
        measurement=gb.Sensor(radar, detection_probability=detection_probability, clutter=clutter),
    )


if __name__ == "__main__":
    lines = {("pda", "rmse"): [], ("best", "lower_bound"): [], ("pcrb", "lower_bound"): []}
    for rate in RATES:
        result = gb.run(build(rate), estimators="pda", bounds=["pcrb", "best"], runs=400, steps=30)
        print(f"{rate} false plots in a scan\n{result}\n")
        whole = result.metrics.query("k.isna() and component == 'position'")
        for key, line in lines.items():
            line.append(whole.set_index(["source", "metric"]).value[key])
    axes = Figure(layout="constrained").subplots()
    for (source, metric), line in lines.items():
        axes.semilogx(RATES, line, "o-" if metric == "rmse" else "o--", label=source)
    axes.set(xlabel="false plots in a scan", ylabel="position RMSE (m)", ylim=0)
    axes.legend()
    axes.figure.savefig("clutter.png")
