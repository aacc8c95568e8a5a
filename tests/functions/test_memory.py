"""Memory that changes an answer is refused, with its line. Any other is left alone."""

import functools
import inspect
import itertools
import time
from collections import deque

import numpy as np
import pytest

import gpbounds as gb
from tests.problems import direct, scalar

STEPS = 120
UNIT = gb.Gaussian(cov=1)
LATEST = 0.0


def in_an_attribute():
    class Clock:
        before = 0

        def __call__(self, x, k):
            gap = k - self.before
            self.before = k  # here
            return gap * x[0]

    return Clock()


def in_a_global():
    def function(x, k):
        global LATEST
        gap = k - LATEST
        LATEST = k  # here
        return gap * x[0]

    return function


def in_a_closure_that_step_one_resets():
    total = 0

    def function(x, k):
        nonlocal total
        total = 0 if k == 1 else total + 0.01  # here
        return x[0] + total

    return function


def in_a_default():
    def function(x, k, seen=[]):  # noqa: B006
        seen.append(k)  # here
        return x[0] + len(seen)

    return function


def in_an_iterator():
    gains = itertools.count()

    def function(x, k):
        return x[0] + next(gains)  # here

    return function


def in_a_short_iterator():
    gains = iter(range(STEPS))

    def function(x, k):
        return x[0] + next(gains)  # here

    return function


def in_an_endless_iterator_from_a_late_step():
    signs = itertools.cycle([-1, 1])

    def function(x, k):  # here
        return x[0] + (next(signs) if k > 100 else 0)

    return function


def in_an_array_from_a_late_step():
    drift = np.zeros(1)

    def function(x, k):
        if k == STEPS - 7:
            drift[0] = 1.0  # here
        return x[0] + drift[0]

    return function


def of_the_first_state():
    first = {}

    def function(x, k):
        return x[0] - first.setdefault("x", np.mean(x))  # here

    return function


def of_a_state_for_each_step():
    cache = {}

    def function(x, k):
        if k not in cache:
            cache[k] = np.cos(np.mean(x))  # here
        return cache[k] * x[0]

    return function


def of_a_rare_state():
    class Fuse:
        __slots__ = ("blown",)

        def read(self, x, k):
            if x[0] > 12:
                self.blown = True  # here
            return 0.0 if self.blown else x[0]

    fuse = Fuse()
    fuse.blown = False
    return fuse.read


def in_a_window():
    window = deque(maxlen=3)

    def function(x, k):
        window.append(np.mean(x))  # here
        return x[0] + sum(window)

    return function


def marked_line(maker):
    lines, first = inspect.getsourcelines(maker)
    return first + next(i for i, line in enumerate(lines) if "# here" in line)


@pytest.mark.parametrize(
    "maker",
    [
        in_an_attribute,
        in_a_global,
        in_a_closure_that_step_one_resets,
        in_a_default,
        in_an_iterator,
        in_a_short_iterator,
        in_an_endless_iterator_from_a_late_step,
        in_an_array_from_a_late_step,
        of_the_first_state,
        of_a_state_for_each_step,
        of_a_rare_state,
        in_a_window,
    ],
)
def test_a_function_that_remembers_is_refused_with_its_line(maker):
    model = scalar(gb.Additive(maker(), UNIT))
    for compiled in True, False:
        with pytest.raises(gb.InputError, match="remembers earlier calls") as refusal:
            gb.simulate(model, runs=2, steps=STEPS, compile=compiled)
        assert f"test_memory.py, line {marked_line(maker)})" in str(refusal.value)


@pytest.mark.parametrize("mean", [0.0, 1.0])
def test_a_latch_that_the_first_call_may_set_off_is_refused(mean):
    seen = {"high": False}

    def function(x, k):
        if x[0] > 0:
            seen["high"] = True
        return x[0] + seen["high"]

    model = scalar(
        direct(1), prior=gb.Gaussian(mean, cov=1), transition=gb.Additive(function, UNIT)
    )
    with pytest.raises(gb.InputError, match=r"they change seen \(test_memory.py, line"):
        gb.simulate(model, runs=2, steps=5)


def test_every_kind_of_function_is_tried():
    def sensors():
        clock = in_a_closure_that_step_one_resets()

        def drift(k):
            return clock([0.0], k)

        yield gb.Sensor(direct(1), due=lambda k: drift(k) < 0.025)
        yield gb.Sensor(direct(1), detection_probability=lambda x, k: 1 / (2 + drift(k)))
        yield gb.ConditionalGaussian(lambda x, k: x, lambda x, k: 1 + drift(k))
        yield gb.Custom(
            lambda x, k, rng: rng.normal(x), lambda y, x, k: drift(k) - (y[0] - x[0]) ** 2 / 2
        )
        yield gb.Custom(
            lambda x, k, rng: rng.normal(x) + drift(k), lambda y, x, k: -((y[0] - x[0]) ** 2) / 2
        )

    for sensor in sensors():
        with pytest.raises(gb.InputError, match="remembers earlier calls"):
            gb.simulate(scalar(sensor), runs=2, steps=9)


def test_what_one_function_leaves_for_another_is_refused():
    kept = {"variance": 1.0}

    def mean(x, k):
        kept["variance"] = 1.0 + k
        return x

    sensor = gb.ConditionalGaussian(mean, lambda x, k: kept["variance"])
    with pytest.raises(gb.InputError, match="remembers earlier calls: they change kept"):
        gb.simulate(scalar(sensor), runs=2, steps=5)


def harmless():
    cache, sums, calls, scratch, start, drawn = {}, {0: 0.0}, [0], np.zeros(1), [], {}
    rng = np.random.default_rng(0)

    def caching(x, k):
        if k not in cache:
            cache[k] = np.cos(k)
        return cache[k] * x[0]

    def summing(x, k):
        if k not in sums:
            sums[k] = sums[k - 1] + 1
        return np.cos(sums[k]) * x[0]

    def counting(x, k):
        calls[0] += 1
        return np.cos(k) * x[0]

    def scratching(x, k):
        scratch[0] = np.cos(k) * x[0]
        return scratch

    def starting(x, k):
        if not start:
            start.append(k - 1)
        return np.cos(k - start[0]) * x[0]

    def drawing_once(x, k):
        if k not in drawn:
            drawn[k] = rng.normal()
        return np.cos(k) * x[0] + 1e-7 * drawn[k]

    cosine = functools.lru_cache(np.cos)
    return (
        caching,
        summing,
        counting,
        scratching,
        starting,
        drawing_once,
        lambda x, k: cosine(k) * x,
    )


@pytest.mark.parametrize("function", harmless())
def test_memory_that_changes_no_answer_is_left_alone(function):
    got, wanted = (
        gb.simulate(scalar(gb.Additive(f, UNIT)), runs=3, steps=20, compile=False)
        for f in (function, lambda x, k: np.cos(k) * x[0])
    )
    np.testing.assert_allclose(got.y, wanted.y, atol=1e-6)


@pytest.mark.slow
def test_threads_do_not_meet_in_a_scratch_buffer():
    buffers = {}

    def function(x, k):
        out = buffers.setdefault(x.shape, np.empty(x.shape))
        out[...] = np.sin(x)
        time.sleep(1e-4)
        return out

    got, wanted = (
        gb.run(scalar(gb.Additive(f, UNIT)), estimators="ekf", runs=20_000, steps=3, threads=2)
        for f in (function, lambda x, k: np.sin(x))
    )
    np.testing.assert_allclose(got.metrics.value, wanted.metrics.value, 1e-6)
