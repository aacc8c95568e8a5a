"""The search for a likelihood's peak, which starts again while anything else leads higher."""

from dataclasses import replace

import numpy as np

from gpbounds.arrays import Array
from gpbounds.bounds.particle_count import CountSearch, Growth
from gpbounds.errors import InputError
from gpbounds.experiment.recorded import particles_of
from gpbounds.logs.gradients import maximise
from gpbounds.logs.likelihood import Likelihood, gate_of
from gpbounds.logs.magnitudes import find_magnitudes, find_offsets, scan_magnitudes, search_lines
from gpbounds.logs.peak import Peak, scaled_spectrum
from gpbounds.logs.ridges import follow_bend, follow_ridge
from gpbounds.logs.surfaces import approach_by_simplex, fit_quadratic_peak, measure_noise

SMOOTH_STARTS, ROUGH_STARTS = 20, 5
NOISE = 0.4  # the standard deviation of a log likelihood from particles that is good enough
MOST_PARTICLES, MOST_WORK = 50_000, 3e7  # and particles times steps, when it adds them itself
GROWTH = Growth(power=2)  # The noise falls as one over the root of their number.


def particles_for(count: int, noise: float, steps: int) -> int:
    """Return the particles that bring the noise of `count` down to `NOISE`, if that is affordable
    and worth a change."""
    search = CountSearch(
        count, max(count, int(min(MOST_PARTICLES, MOST_WORK / steps))), NOISE, GROWTH
    )
    search.report(noise)
    return search.count if not search.is_over and search.count > 1.5 * count else count


def _add_particles(likelihood: Likelihood, at: Array) -> tuple[Likelihood, float]:
    """Return the likelihood with enough particles, if its filter has any, and its noise."""
    count = particles_of(likelihood.estimator)
    if not count:
        return likelihood, 0.0
    noise = measure_noise(likelihood, at)
    wish = particles_for(count, noise, sum(len(log.y) for log in likelihood.logs))
    if wish == count:
        return likelihood, noise
    likelihood = replace(likelihood, estimator=replace(likelihood.estimator, particles=wish))
    return likelihood, measure_noise(likelihood, at)


def _first_point(likelihood: Likelihood, at: Array) -> Array:
    if likelihood.smooth:
        at = find_offsets(likelihood, at)
    at = find_magnitudes(likelihood, at)
    if not np.isfinite(likelihood.value(at)):
        raise InputError(
            f"The log has no likelihood at {likelihood.parameters.text(at)}: the filter breaks "
            "down, or a reading is impossible. Start from wider noises, and see that the inputs "
            "are all numbers."
        )
    return at


def find_smooth_peak(likelihood: Likelihood, at: Array) -> Peak:
    at = _first_point(likelihood, at)
    for _ in range(SMOOTH_STARTS):
        start_value = likelihood.value(at)
        peak = follow_ridge(likelihood, *maximise(likelihood, at))
        better = scan_magnitudes(likelihood, peak)
        is_saddle = scaled_spectrum(peak.information)[1][0] < 0
        if better is None and (peak.weak or is_saddle or not peak.converged):
            better = search_lines(likelihood, peak)
        if better is None:
            better = follow_bend(likelihood, peak)
        if better is not None:
            at = find_magnitudes(likelihood, better)
        elif not peak.converged and peak.value > start_value + peak.tolerance:
            at = peak.at
        else:
            return peak
    return peak._replace(converged=False)


def find_rough_peak(likelihood: Likelihood, at: Array, is_near: bool) -> tuple[Likelihood, Peak]:
    """Return the likelihood too, since it may have been given more particles."""
    at = _first_point(likelihood, at)
    for _ in range(ROUGH_STARTS):
        start_value = likelihood.value(at)
        at = approach_by_simplex(likelihood, at, size=0.5 if is_near else 1)
        likelihood, noise = _add_particles(likelihood, at)
        peak = fit_quadratic_peak(likelihood, at, noise)
        better = scan_magnitudes(likelihood, peak)
        if better is not None:
            at = find_magnitudes(likelihood, better)
        elif not peak.converged and peak.value > start_value + 3 + peak.tolerance:
            at = find_magnitudes(likelihood, peak.at)
        else:
            break
        is_near = True
    else:
        peak = peak._replace(converged=False)
    if gate := gate_of(likelihood.estimator):
        # The gated likelihood's slope varies by more than its curvature says, by this factor.
        peak = peak._replace(information=peak.information * gate.variance)
    return likelihood, peak
