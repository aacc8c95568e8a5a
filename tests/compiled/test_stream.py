import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from gpbounds.codegen.ir import I32
from gpbounds.codegen.native import native
from gpbounds.codegen.random import Xoshiro, philox
from gpbounds.compiled.stream import Stream


def write_philox(code):
    out, words = code.array(I32), code.integers(6)
    for i, word in enumerate(philox(words[:4], words[4:])):
        out.store(i, word)


def write_xoshiro(code):
    out, generator = code.array(I32), Xoshiro([word.to(I32) for word in code.integers(4)])
    with code.loop(0, 10) as i:
        out.store(i, generator.next())


@pytest.mark.parametrize(
    ("counter_and_key", "words"),
    [
        ([0] * 6, [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
        ([0xFFFFFFFF] * 6, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344, 0xA4093822, 0x299F31D0],
            [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
        ),
    ],
)
def test_philox_gives_the_published_known_answers(counter_and_key, words):
    native(write_philox)(out := np.empty(4, np.uint32), *counter_and_key)
    assert out.tolist() == words


def test_xoshiro_gives_the_published_known_answers():
    native(write_xoshiro)(out := np.empty(10, np.uint32), 1, 2, 3, 4)
    assert out[:5].tolist() == [641, 1573767, 3222811527, 3517856514, 836907274]
    assert out[5:].tolist() == [4247214768, 3867114732, 1355841295, 495546011, 621204420]


def stream(seed, quick):
    return replace(Stream.of(seed), quick=quick)


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "points"), [(1000, 1000), (200_000, 1), (30_000, 33)])
@pytest.mark.parametrize("quick", [False, True])
def test_normals_are_normal(runs, points, quick):
    z = stream(1, quick).normal(2, runs, points).ravel()
    assert stats.kstest(z, "norm").pvalue > 1e-3
    for power, mean, variance in (1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96):
        assert abs(np.mean(z**power) - mean) < 4 * np.sqrt(variance / len(z))


def test_the_tails_hold_their_share():
    z = np.abs(Stream.of(2).normal(20, 1000, 1000, np.float32))
    for limit in 3, 4, 4.5:
        expected = 2 * stats.norm.sf(limit) * z.size
        assert abs((z > limit).sum() - expected) < 4 * np.sqrt(expected)


def test_uniforms_are_uniform_and_never_at_an_end():
    u = Stream.of(3).uniform(1000, 500).ravel()
    assert stats.kstest(u, "uniform").pvalue > 1e-3
    assert 0 < u.min() < u.max() < 1


def assert_independent(a, b):
    cells = [np.digitize(z.ravel(), stats.norm.ppf(np.arange(1, 10) / 10)) for z in (a, b)]
    assert stats.chisquare(np.bincount(10 * cells[0] + cells[1])).pvalue > 1e-4
    assert abs(np.mean(a * b)) < 4.5 / np.sqrt(a.size)


@pytest.mark.parametrize("quick", [False, True])
def test_neighbouring_draws_runs_and_points_are_independent(quick):
    z = stream(4, quick).normal(2, 400, 1000)
    assert_independent(z[0], z[1])
    assert_independent(z[:, ::2], z[:, 1::2])
    for lag in 1, 2, 4, 16, 32, 128:
        assert_independent(z[..., : -lag : 2 * lag], z[..., lag :: 2 * lag])


def test_streams_of_other_seeds_purposes_and_runs_are_independent():
    streams = [Stream.of(0), Stream.of(1), Stream.of(0, "filter"), Stream.of(0, first_run=2**29)]
    streams += [streams[0].branch("a"), streams[0].branch("b"), streams[1].branch("a")]
    for a, b in itertools.combinations([s.normal(1, 200, 1000) for s in streams], 2):
        assert_independent(a, b)


def test_a_run_gets_the_same_numbers_in_any_block():
    whole, part = Stream.of(5), Stream.of(5, first_run=7)
    np.testing.assert_array_equal(whole.normal(2, 10, 50)[:, 7:, :9], part.normal(2, 3, 9))
    np.testing.assert_array_equal(whole.uniform(10, 3)[7:], part.uniform(3, 3))
