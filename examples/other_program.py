"""An alpha-beta filter that knows nothing of gpbounds, as one in C++ or MATLAB would not.

gpbounds simulate model=python model.file=examples/radar.py runs=200 out=tracks
python examples/other_program.py tracks/measurements.csv estimates.csv
gpbounds run --config tracks estimator=file estimator.file.path=estimates.csv bound=best
"""

import csv
import math
import sys

ALPHA, BETA = 0.25, 0.02

with open(sys.argv[1], newline="") as source, open(sys.argv[2], "w", newline="") as target:
    out = csv.writer(target)
    out.writerow(["run", "k", "px", "vx", "py", "vy"])
    for row in csv.DictReader(source):
        if row["k"] == "1":
            axes = [[800.0, 2.0], [300.0, -4.0]]
        distance, bearing = float(row["y0"]), float(row["y1"])
        for axis, direction in zip(axes, (math.cos, math.sin), strict=True):
            miss = distance * direction(bearing) - (axis[0] + axis[1])
            axis[:] = axis[0] + axis[1] + ALPHA * miss, axis[1] + BETA * miss
        out.writerow([row["run"], row["k"], *axes[0], *axes[1]])
