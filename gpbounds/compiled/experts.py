"""Many tiny GPs with one squared exponential kernel: their likelihood, its maximum, predictions.

Expert e has the points from edges[e] to edges[e + 1] of `inputs` (points, dimensions). `logs` holds
the logs of the kernel's variance, the noise's variance, and a length for each dimension.
"""

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.jit import inlined, kernel

LEEWAY = 6.0  # how far a log may move from its anchor; it keeps the matrices well conditioned


@inlined
def _covariance(left: Array, right: Array, variance: float, rates: Array) -> float:
    total = 0.0
    for d in range(len(rates)):
        total += (rates[d] * (left[d] - right[d])) ** 2
    return variance * np.exp(-min(total / 2, 80.0))


@kernel
def _whiten(inputs: Array, logs: Array, gram: Array, white: Array) -> float:
    """Fill in the kernel matrix and inv(L), for L L' = gram + noise; return log det L."""
    count = len(inputs)
    variance = np.exp(logs[0])
    noise = np.exp(logs[1])
    rates = np.exp(-logs[2:])
    lower = np.empty((count, count))
    log_det = 0.0
    for i in range(count):
        for j in range(i + 1):
            rest = gram[i, j] = gram[j, i] = _covariance(inputs[i], inputs[j], variance, rates)
            for m in range(j):
                rest -= lower[i, m] * lower[j, m]
            lower[i, j] = rest / lower[j, j] if j < i else np.sqrt(max(rest, 0.0) + noise)
        log_det += np.log(lower[i, i])
        for j in range(i + 1):
            rest = 1.0 if j == i else 0.0
            for m in range(j, i):
                rest -= lower[i, m] * white[m, j]
            white[i, j] = rest / lower[i, i]
    return log_det


@inlined
def _lower_times(white: Array, vector: Array, out: Array, count: int) -> None:
    for i in range(count):
        total = 0.0
        for j in range(i + 1):
            total += white[i, j] * vector[j]
        out[i] = total


@kernel
def evidence(
    inputs: Array, targets: Array, edges: Array, logs: Array
) -> tuple[float, Array, Array]:
    """Minus (22) of Liu et al. 2023, its gradient, and the average information as its curvature."""
    size = len(logs)
    most = len(inputs)
    noise = np.exp(logs[1])
    rates = np.exp(-logs[2:])
    cost = most * np.log(2 * np.pi) / 2
    gradient = np.zeros(size)
    curvature = np.zeros((size, size))
    gram, white = np.empty((most, most)), np.empty((most, most))
    z = np.empty(most)
    weights = np.empty(most)
    pushes = np.empty((size, most))
    shoves = np.empty((size, most))
    for e in range(len(edges) - 1):
        x = inputs[edges[e] : edges[e + 1]]
        count = edges[e + 1] - edges[e]
        cost += _whiten(x, logs, gram, white)
        _lower_times(white, targets[edges[e] :], z, count)
        for i in range(count):
            cost += z[i] ** 2 / 2
            weights[i] = 0
            for m in range(i, count):
                weights[i] += white[m, i] * z[m]
        for i in range(count):
            pushes[:, i] = 0
            for j in range(count):
                misfit = -weights[i] * weights[j]
                for m in range(max(i, j), count):
                    misfit += white[m, i] * white[m, j]
                for p in range(size):  # The change of K[i, j] with each parameter.
                    if p == 1:
                        change = noise if i == j else 0.0
                    else:
                        change = gram[i, j] * (
                            (rates[p - 2] * (x[i, p - 2] - x[j, p - 2])) ** 2 if p else 1.0
                        )
                    gradient[p] += misfit * change / 2
                    pushes[p, i] += change * weights[j]
        for p in range(size):
            _lower_times(white, pushes[p], shoves[p], count)
        for p in range(size):
            for q in range(size):
                for i in range(count):
                    curvature[p, q] += shoves[p, i] * shoves[q, i] / 2
    return cost, gradient, curvature


@kernel
def _damped_step(gradient: Array, curvature: Array, damping: float) -> Array:
    """-inv(curvature + damping) gradient, by Gauss-Jordan elimination."""
    size = len(gradient)
    matrix = curvature.copy()
    step = -gradient
    for p in range(size):
        matrix[p, p] += damping
    for p in range(size):
        for q in range(size):
            if q != p:
                share = matrix[q, p] / matrix[p, p]
                step[q] -= share * step[p]
                for m in range(size):
                    matrix[q, m] -= share * matrix[p, m]
    for p in range(size):
        step[p] /= matrix[p, p]
    return step


@kernel
def _penalised(
    inputs: Array, targets: Array, edges: Array, logs: Array, anchor: Array, stiffness: float
) -> tuple[float, Array, Array]:
    cost, gradient, curvature = evidence(inputs, targets, edges, logs)
    for p in range(len(logs)):
        cost += stiffness * (logs[p] - anchor[p]) ** 2 / 2
        gradient[p] += stiffness * (logs[p] - anchor[p])
        curvature[p, p] += stiffness
    return cost, gradient, curvature


@kernel
def learn(
    inputs: Array,
    targets: Array,
    edges: Array,
    logs: Array,
    anchor: Array,
    stiffness: float,
    iterations: int,
) -> None:
    """Improve `logs` in place by Levenberg-Marquardt steps, under a normal prior about `anchor`."""
    cost, gradient, curvature = _penalised(inputs, targets, edges, logs, anchor, stiffness)
    damping = 1.0
    trial = np.empty(len(logs))
    for _ in range(iterations):
        for p in range(len(logs)):
            if logs[p] == anchor[p] - np.sign(gradient[p]) * LEEWAY:  # held at a limit
                gradient[p], curvature[p, p] = 0, 1e12
        step = _damped_step(gradient, curvature, damping)
        promised = 0.0
        for p in range(len(logs)):
            moved = logs[p] + min(max(step[p], -2.0), 2.0)
            trial[p] = min(max(moved, anchor[p] - LEEWAY), anchor[p] + LEEWAY)
            promised -= gradient[p] * step[p]
        if promised < 1e-4:
            break
        tried = _penalised(inputs, targets, edges, trial, anchor, stiffness)
        if tried[0] < cost:
            cost, gradient, curvature = tried
            for p in range(len(logs)):
                logs[p] = trial[p]
            damping /= 3
        else:
            damping *= 10


@kernel
def expert_predictions(
    inputs: Array, targets: Array, edges: Array, logs: Array, at: Array
) -> Array:
    """Each expert's mean and variance of the function at one point, as (2, experts)."""
    most = len(inputs)
    variance = np.exp(logs[0])
    rates = np.exp(-logs[2:])
    gram = np.empty((most, most))
    white = np.empty((most, most))
    out = np.empty((2, len(edges) - 1))
    z, cross, pull = np.empty(most), np.empty(most), np.empty(most)
    for e in range(len(edges) - 1):
        x = inputs[edges[e] : edges[e + 1]]
        count = edges[e + 1] - edges[e]
        _whiten(x, logs, gram, white)
        for i in range(count):
            cross[i] = _covariance(x[i], at, variance, rates)
        _lower_times(white, targets[edges[e] :], z, count)
        _lower_times(white, cross, pull, count)
        mean = 0.0
        rest = variance
        for i in range(count):
            mean, rest = mean + pull[i] * z[i], rest - pull[i] ** 2
        out[0, e] = mean
        out[1, e] = max(rest, 1e-14 * variance)
    return out


@kernel
def aggregate(
    predictions: Array, prior: float, weighted: bool, corrected: bool
) -> tuple[float, float, float, float]:
    """The committee's mean and variance, and two parts of the error bound (36).

    Those are the experts' mean deviation, and how far the prior pulls the mean from theirs.
    """
    weights = shares = means = deviations = 0.0
    for e in range(predictions.shape[1]):
        weight = np.log(prior / predictions[1, e]) / 2 + 1e-30 if weighted else 1.0
        share = weight / predictions[1, e]
        weights = weights + weight
        shares = shares + share
        means = means + share * predictions[0, e]
        deviations = deviations + share * np.sqrt(predictions[1, e])
    precision = max(shares + (1 - weights) / prior if corrected else shares, 1 / prior)
    return (
        means / precision,
        1 / precision,
        deviations / shares,
        abs(means / precision - means / shares),
    )
