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
LOW = u64(2**32 - 1)
LONG_ROW = 32  # points, from which a row fills vectors by itself


@inlined
def philox(a: Any, b: Any, c: Any, d: Any, key0: Any, key1: Any) -> tuple[Any, Any, Any, Any]:
    """Four random 32-bit words from a counter of four and a key of two."""
    # In 64 bits, whose upper halves are ignored: vector units multiply them without shuffling.
    a, b, c, d, key0, key1 = u64(a), u64(b), u64(c), u64(d), u64(key0), u64(key1)
    for _ in range(10):
        first, second = (a & LOW) * u64(0xD2511F53), (c & LOW) * u64(0xCD9E8D57)
        a, b, c, d = (second >> u64(32)) ^ b ^ key0, second, (first >> u64(32)) ^ d ^ key1, first
        key0, key1 = key0 + u64(0x9E3779B9), key1 + u64(0xBB67AE85)
    return u32(a), u32(b), u32(c), u32(d)


@kernel
def _fill_words(words: Array, key: Array, position: int, run: int, draw: int, across: int) -> None:
    """(4, counters), which go through the positions or, if `across` is 1, through the runs."""
    key0, key1, (a, b, c, d) = key[0], key[1], (words[0], words[1], words[2], words[3])
    for i in range(words.shape[1]):
        at, of = u64(position + (1 - across) * i), u64(run + across * i)
        a[i], b[i], c[i], d[i] = philox(at, of, u64(draw), u64(0), key0, key1)


@inlined
def _box_muller(radial: Any, angular: Any) -> tuple[Any, Any]:
    """Two normals from two words; they reach 6.7 standard deviations."""
    radius = np.sqrt(f32(-2) * log32((f32(radial) + f32(0.5)) * f32(2.0**-32)))
    sine, cosine = sin_cos32(f32(np.int32(angular)) * f32(np.pi * 2.0**-32))
    # The angle covers the right half of the circle, and its last bit picks the half.
    return radius * sine, (radius if angular & u32(1) else -radius) * cosine


@kernel
def _to_normals(words: Array, normals: Array) -> None:
    """Two pairs at a time, so that one is worked on while the other waits for its logarithm."""
    a, b, c, d = words[0], words[1], words[2], words[3]
    p, q, r, s = normals[0], normals[1], normals[2], normals[3]
    for i in range(len(a)):
        (p[i], q[i]), (r[i], s[i]) = _box_muller(a[i], b[i]), _box_muller(c[i], d[i])


@kernel
def _interleave(parts: Array, row: Array) -> None:
    a, b, c, d = parts[0], parts[1], parts[2], parts[3]
    for i in range(len(row) // 4):
        row[4 * i], row[4 * i + 1], row[4 * i + 2], row[4 * i + 3] = a[i], b[i], c[i], d[i]
    for i in range(len(row) // 4 * 4, len(row)):
        row[i] = parts[i % 4, i // 4]


@kernel
def fill_normal(out: Array, key: Array, first_run: int, first_draw: int) -> None:
    """Fill (draws, runs, points) with standard normals."""
    draws, runs, points = out.shape
    counters = -(-points // 4)
    length = -(-(counters if points > LONG_ROW else runs) // 16) * 16  # whole vectors
    words, normals = np.empty((4, length), u32), np.empty((4, length), f32)
    for draw in range(draws):
        for i in range(runs if points > LONG_ROW else counters):
            if points > LONG_ROW:
                _fill_words(words, key, 0, first_run + i, first_draw + draw, 0)
                _to_normals(words, normals)
                _interleave(normals, out[draw, i])
            else:
                _fill_words(words, key, i, first_run, first_draw + draw, 1)
                _to_normals(words, normals)
                for point in range(4 * i, min(points, 4 * i + 4)):
                    for run in range(runs):
                        out[draw, run, point] = normals[point % 4, run]


@kernel
def fill_uniform(out: Array, key: Array, first_run: int, draw: int) -> None:
    """Fill (runs, points) with doubles strictly between 0 and 1."""
    runs, points = out.shape
    words = np.empty((4, -(-points // 4)), u32)
    for run in range(runs):
        _fill_words(words, key, 0, first_run + run, draw, 0)
        for i in range(points):
            out[run, i] = (words[i % 4, i // 4] + 0.5) * 2.0**-32


@kernel
def fill_gaussian(out: Array, root: Array, mean: Array, key: Array, run: int, draw: int) -> None:
    """Fill (size, runs, points) with mean + root @ normals, a few runs at a time in the cache."""
    size, runs, points = out.shape
    rank, real, group = root.shape[1], out.dtype.type, max(1, 1024 // points)
    flat = out.reshape(size, -1)
    for first in range(0, runs, group):
        count = min(group, runs - first)
        white = np.empty((rank, count, points), f32)
        fill_normal(white, key, run + first, draw)
        for a in range(size):
            row, shift = flat[a, first * points : (first + count) * points], real(mean[a])
            for i in range(len(row)):
                row[i] = shift
            for b in range(rank):
                factor, source = real(root[a, b]), white[b].reshape(-1)
                if factor != 0:
                    for i in range(len(row)):
                        row[i] += factor * source[i]
