"""Philox4x32-10 (Salmon et al. 2011), and uniform and normal draws made from it.

The counter is (position in the row, run, draw, 0), so a run's numbers do not depend on which
other runs are drawn beside it.
"""

from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.compiled.elementary import f32, log32, sin_cos32
from gpbounds.compiled.jit import inlined, kernel

u32, u64 = np.uint32, np.uint64


@inlined
def philox(a: Any, b: Any, c: Any, d: Any, key0: Any, key1: Any) -> tuple[Any, Any, Any, Any]:
    """Four random 32-bit words from a counter of four and a key of two."""
    for _ in range(10):
        first, second = u64(a) * u64(0xD2511F53), u64(c) * u64(0xCD9E8D57)
        a, b = u32(u32(second >> u64(32)) ^ b ^ key0), u32(second)
        c, d = u32(u32(first >> u64(32)) ^ d ^ key1), u32(first)
        key0, key1 = u32(key0 + u32(0x9E3779B9)), u32(key1 + u32(0xBB67AE85))
    return a, b, c, d


@kernel
def _fill_words(words: Array, key: Array, run: int, draw: int) -> None:
    key0, key1 = key[0], key[1]
    for i in range(len(words) // 4):
        a, b, c, d = philox(u32(i), u32(run), u32(draw), u32(0), key0, key1)
        words[4 * i], words[4 * i + 1], words[4 * i + 2], words[4 * i + 3] = a, b, c, d


@inlined
def _box_muller(radial: Any, angular: Any) -> tuple[Any, Any]:
    """Two normals from two words; they reach 6.7 standard deviations."""
    radius = np.sqrt(f32(-2) * log32((f32(radial) + f32(0.5)) * f32(2.0**-32)))
    sine, cosine = sin_cos32(f32(np.int32(angular)) * f32(np.pi * 2.0**-32))
    # The angle covers the right half of the circle, and its last bit picks the half.
    return radius * sine, (radius if angular & u32(1) else -radius) * cosine


@kernel
def fill_normal(out: Array, key: Array, first_run: int, first_draw: int) -> None:
    """Fill (draws, runs, points) with standard normals."""
    draws, runs, points = out.shape
    # Whole vectors, where a row is long enough for them to pay.
    length = -(-points // 128) * 128 if points > 32 else -(-points // 4) * 4
    words, normals = np.empty(length, u32), np.empty(length, f32)
    for draw in range(draws):
        for run in range(runs):
            _fill_words(words, key, first_run + run, first_draw + draw)
            for i in range(length // 2):
                normals[2 * i], normals[2 * i + 1] = _box_muller(words[2 * i], words[2 * i + 1])
            for i in range(points):
                out[draw, run, i] = normals[i]


@kernel
def fill_uniform(out: Array, key: Array, first_run: int, draw: int) -> None:
    """Fill (runs, points) with doubles strictly between 0 and 1."""
    runs, points = out.shape
    words = np.empty(-(-points // 4) * 4, u32)
    for run in range(runs):
        _fill_words(words, key, first_run + run, draw)
        for i in range(points):
            out[run, i] = (words[i] + 0.5) * 2.0**-32
