"""Whole Python functions of (x, k), written at random from a seed."""

import random
import re

PRELUDE = """
import math, functools, collections, dataclasses, enum
import numpy as np, pandas as pd
from scipy import special
from scipy.interpolate import interp1d

RNG = np.random.default_rng(5)
TABLE, STACK = RNG.normal(size=(STEPS + 2, 3)), RNG.normal(size=(STEPS + 2, 3, 3))
SINGLE, COUNTS = TABLE.astype("f4"), RNG.integers(-2, 3, STEPS + 2)
MATRIX, ZERO, SCRATCH, MEMO, LOG = RNG.normal(size=(3, 3)), np.zeros(3), np.zeros(3), {}, []
ROWS = [tuple(row) for row in TABLE.tolist()]
SPARSE = {2: 10, 5: -0.5, STEPS: 3.0}
SERIES, FRAME = pd.Series(SPARSE), pd.DataFrame(TABLE, columns=list("abc"))
CURVE = interp1d([-50, 0, 50], [3, -1, 4], bounds_error=False, fill_value=0.0)
Pair = collections.namedtuple("Pair", "a b")

class Mode(enum.Enum):
    SLOW, FAST = 1, 2

@dataclasses.dataclass
class Sensor:
    name: str
    gain: float = 1.0
    @property
    def twice(self): return 2 * self.gain
    def read(self, v, *, bias=0.0): return self.gain * v + bias
    def __call__(self, v): return self.read(v, bias=0.25)

class Bent(Sensor):
    def read(self, v, *, bias=0.0): return super().read(np.tanh(v), bias=bias)

@dataclasses.dataclass(frozen=True)
class Vector:
    a: float
    b: float
    def __add__(self, other): return Vector(self.a + other.a, self.b + other.b)
    def __rmul__(self, factor): return Vector(factor * self.a, factor * self.b)
    @property
    def length(self): return np.hypot(self.a, self.b)

GPS, WHEEL = Sensor("gps", 3.0), Bent("wheel", -0.5)
PLAN = [GPS if k % 3 == 0 else Sensor("gps", 3.0) if k == 4 else WHEEL for k in range(STEPS + 2)]
MODES = [Mode.FAST if k % 4 == 1 else Mode.SLOW for k in range(STEPS + 2)]

def soft(v, width=2.0, *more, offset=None, **rest):
    return v / (width + abs(v)) + (0 if offset is None else offset) + sum(more) + len(rest)
def push(force, v, place=0):
    if v > 2.5: force[place] += 10 * (v - 2.5)
def scale(vector, factor):
    vector *= factor
def careful(v):
    try: return math.sqrt(v)
    except ValueError: return -1.0
def strict(v):
    if v < -40: raise ValueError("out of range")
    return v
def remembered(k):
    if k not in MEMO: MEMO[k] = np.array([math.cos(k), 1.0, k])
    return MEMO[k]
def refilled(k):
    SCRATCH[:] = TABLE[k]
    return SCRATCH
@functools.lru_cache
def cached(k): return math.sin(k) + (k > 3)
def halved(k):
    count = 0
    while k > 1: k, count = k // 2, count + 1
    return count
def powers(v):
    for n in range(1, 3): yield v**n
def doubled(function):
    @functools.wraps(function)
    def wrapper(*given, **named): return 2 * function(*given, **named)
    return wrapper
@doubled
def shifted(v, by=1): return v + by
HALF = functools.partial(soft, width=0.5)
"""
# In a template, S is a number, V a vector of three, C a condition and K a number of the step alone.
STEP_NUMBERS = """k; (k % 3); TABLE[k, 1]; TABLE[k - 1][0]; SINGLE[k, 2]; COUNTS[k]; ROWS[k][1]
SPARSE.get(k, 0.1); SERIES.get(k, 0.1); FRAME.b.iloc[k]; FRAME.loc[k, "c"]; PLAN[k].gain; cached(k)
PLAN[k].twice; math.cos(0.7 * k); np.sin(TABLE[k]).sum(); halved(k); min(k, 4); max(ROWS[k]); -k
MODES[k].value; TABLE[int(k / 2), 0]; np.linalg.det(STACK[k]); len(str(7 * k)); (k // 2) ** 2
float(f"{k}.5"); round(k / 3); TABLE[: k + 1, 0].mean(); sum(i for i in range(k % 3))"""
STEP_CONDITIONS = """k % 2; k > 4; k == STEPS; PLAN[k] == GPS; PLAN[k] is GPS; k in SPARSE
isinstance(PLAN[k], Bent); isinstance(k, int); MODES[k] is Mode.FAST; TABLE[k, 0] > 0; 2 < k <= 5
SPARSE.get(k) is None; k not in (1, 6); isinstance(GPS, Sensor); type(WHEEL) is Bent"""
NUMBERS = """(S + S); (S - S); (S * S); (S / (1 + S**2)); (-S); abs(S); (S % 1.5); (S // 0.7); S**3
np.sin(S); math.cos(S); np.tanh(S); math.atan2(S, S); np.hypot(S, S); np.sqrt(S); math.sqrt(S)
math.exp(np.clip(S, -3, 3)); np.log1p(abs(S)); math.log(S); special.erf(S); float(S); int(S)
round(S); np.round(S, 1); math.floor(S); np.sign(S); max(S, S); min(S, 0, S); np.maximum(S, S)
(S if C else S); np.where(C, S, S)[()]; (S * (C)); V[0]; V[-1]; V[k % 3]; V.sum(); V.max(); V @ V
np.linalg.norm(V); np.linalg.norm(V, ord=1); np.mean(V); V.std(ddof=1); np.dot(V, V); sum(V); max(V)
np.average(V, weights=[1, 2, 3]); np.einsum("i,i", V, V); np.nan_to_num(np.sqrt(S), nan=2.0)
soft(S); soft(S, offset=S); soft(S, 3, S, S, extra=S); HALF(S); shifted(S, by=S); sum(powers(S))
GPS.read(S, bias=S); WHEEL(S); PLAN[k].read(S); PLAN[k](S); Sensor("own", S).twice; Pair(S, S).b
(Vector(S, S) + 2.0 * Vector(S, 1.0)).length; (lambda v, u=S: v * u)(S); {"a": S, "b": S}["b"]
sum(a * b for a, b in zip(V, V)); sum([i * v for i, v in enumerate(V)]); np.polyval([1, -2, 3], S)
(S, S)[int(k > 2)]; np.select([C, C], [S, S], 0.5)[()]; np.trace(np.outer(V, V)); math.dist(V, V)
special.expit(S); special.log_ndtr(S); special.xlogy(S, 2 + np.sin(S)); special.logsumexp(V)
np.interp(S, [-1, 0, 2], [1, 0, 5], left=3); special.gammaln(1 + abs(S)); np.logaddexp(S, S)
np.linalg.det(np.outer(V, V) + MATRIX); special.ndtr(S); (np.eye(3) @ x)[1]
divmod(S, 2)[1]; np.sum(V > 0); np.add.reduce(V); np.clip(S, a_min=-1, a_max=None)
(C and S or S)"""
VECTORS = """(V + V); (V * S); (S - V); (V / 3); (MATRIX @ V); (STACK[k] @ V); V.dot(MATRIX)
np.sin(V); np.array([S, S, 1.0]); np.array([S, K, 0.5]); np.roll(V, 1); V[::-1]; V[[2, 0, 0]]
V.copy()
np.linalg.solve(MATRIX + np.diag(np.sin(V)), V)
np.linalg.cholesky(np.outer(V, V) + np.eye(3))[2]
np.linalg.inv(np.eye(3)[::-1] + np.diag(np.tanh(V)) / 2)[0]; special.softmax(V)
np.cross(V, V); np.cumsum(V); np.where(V > 0, V, S); np.concatenate([V[:2], [S]]); np.r_[S, V[1:]]
np.asarray(V, dtype=float); V.astype(int).astype(float); np.full(3, S, float); np.zeros_like(V)
np.diag(np.diag(V)); V.reshape(3, 1).T[0]; np.clip(V, -1, 2); np.array([v**2 for v in V]); abs(V)
(np.array([[1, K, 0], [0, 1, K], [0, 0, 1]]) @ V); (np.linalg.inv(STACK[k]) @ V); (V * (V > S))
np.array(list(map(math.atan, V))); (V + ROWS[k]); (V - SINGLE[k]); np.stack([V, V]).min(axis=0)"""
CONDITIONS = """S > S; S < 0; S > 3.5; S <= -3; -0.5 < S < 0.5; not (C); (C) and (C); (C) or (C)
np.any(V > 3); all(v < 2 for v in V); S == 0; isinstance(S, float); np.isnan(S); np.isscalar(S)
np.ndim(V) == 1; (V[0] > 0) & ~(V[1] > 1); s is None; len(V) > 2"""
# What the tracer must leave alone, or else get right.
ODD_NUMBERS = """np.max(V, initial=-1); np.sum(V, where=V > 0); careful(S); strict(S); np.median(V)
float(CURVE(S)); np.interp(S, [0, 2], [1, 5], period=3)
np.sort(V)[0]; V[np.argmax(V)]; np.float32(S)
TABLE[int(abs(S)) % 3, 0]; ~(float(S) > 0); np.var(V, mean=0.0); sorted(V)[1]; remembered(k)[0]
(refilled(k) @ V); np.sum(V, dtype=int); (V is x); np.prod(V, None, None, None, False, 2.0)
np.nansum(np.sqrt(V)); np.add(S, S, dtype="f4"); round(float(S), 1); np.diff(V, prepend=S)[0]"""
STATEMENTS = """s = S; s += S; s *= 0.5; v = 1 * V; v = ZERO.copy()
e = np.empty(3)|e[:] = S|v = e; u = v; u = 2 * ZERO
v += V; v[0] = S; v[1:] *= S; u[k % 3] -= S; push(v, S); push(u, S, place=2); scale(v, S); v *= K
v[v > 1] = 1; u = v[::-1]; np.add(v, V, out=u); v.fill(S); x[0] += S; s, t = t, S; t, *_ = V
m = np.eye(3)|m[0, 1] = S|m[2] = V|v = m @ v; m = np.zeros((2, 3))|u = m[1]|u += V|t = m.sum()
seen = []|seen.append(S)|seen += [S]|t = seen[0] - seen[-1]; t = S; v = TABLE[k].copy()
own = Sensor("own")|own.gain = S|t = own.read(S); n = np.zeros(3, int)|n[0] = 3|t = n @ V
w = np.where(V > 0, 1, 0)|w[0] = S|t = w.sum(); w = np.array([max(0, S), 1])|w[1] = S|t = w[1]
 def inner(a):| return a * s|t = inner(S)
with np.errstate(all="ignore"):| t = 1 / (1 + np.exp(S)); v = np.array([K, 1.0, 2.0])|v[1] = S"""
# Writes in place, and second names. A row is a number for one point and a view for many.
ALIASES = """s, t, _ = x|x[0] = S|x[1] = s - t; s = x[1]|s += S; s = x[0]|x[0] = S; t = v[1]|v *= S
x[0], x[1] = x[1], x[0]; v[0], v[2] = v[2], v[0]; t = s|s *= S; s = t = S + x[0]|t -= S; v = x
u = x[::-1]|u[0] += S; w = x[1:]|w *= S|t = w[0]; w = x[:2]|x[1] = S|t = w[1]; x *= S; x += V
for _ in range(2):| s, t, _ = x| x[0] += 0.1 * t| x[1] -= 0.1 * np.sin(s); x[:] = V; x[:2] = x[1:]
w = list(x)|x[2] = S|t = w[2]; w = [x[0], v[1]]|w[0] += S|t = w[0] + w[1]; x[[0, 1]] = x[[1, 0]]
w = x.copy()|s = w[0]|w[0] = S|t = w[0]; w = Pair(*x[:2])|x[0] -= S|t = w.a; scale(x, S)
for t in x:| t *= 2; scale(s, S); w = x.reshape(3, -1)|w[0] += S; np.negative(x, out=x); u = x.T.T
s = x[2]|x[2] = S|t = np.where(s > 6, s, x[2])[()]; w = {"a": x[0]}|w["a"] += S|t = w["a"]
w = Sensor("own", x[1])|w.gain *= S|t = w.gain; w = np.asarray(x)|s = w[2]|w[2] *= S"""
ODD_STATEMENTS = """SCRATCH[:] = V|t = SCRATCH[1]; MEMO["last"] = S; LOG.append(S); GPS.last = S
u = np.asarray(SCRATCH)|u[:] = S; np.multiply(V, 2, out=SCRATCH)|t = SCRATCH[0]; assert not S > 1e3
t = np.clip(np.nan_to_num(S), -9, 9)|while t > 1:| t = t - 1"""


def _listed(text):
    return [part.strip() for line in text.splitlines() for part in line.split(";")]


class _Writer:
    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.odd = self.rng.choice([0, 0, 0.1])

    def pick(self, usual, odd=None):
        return self.rng.choice(_listed(odd if odd and self.rng.random() < self.odd else usual))

    def expression(self, kind, depth):
        leaf = depth <= 0 or self.rng.random() < 0.25
        if kind == "K":
            return self.pick(STEP_NUMBERS)
        if kind == "C":
            on_state = self.rng.random() < 0.6 and depth > -2
            return self.filled(self.pick(CONDITIONS if on_state else STEP_CONDITIONS), depth - 1)
        if kind == "V":
            text = self.pick("x; x; v; u; TABLE[k]" if leaf else VECTORS)
        elif leaf:
            text = self.pick("x[0]; x[1]; x[2]; x[0]; s; t; v[1]; K; 0.3; (-2)")
        else:
            text = self.pick(NUMBERS, ODD_NUMBERS)
        return self.filled(text, depth - 1)

    def filled(self, template, depth):
        return re.sub(r"\b[SVCK]\b", lambda hole: self.expression(hole[0], depth), template)

    def block(self, depth):
        lines = []
        for _ in range(self.rng.randint(1, 3)):
            shape = self.rng.random() if depth else 1
            if shape < 0.25:
                lines += [f"if {self.expression('C', 2)}:", *self.indented(depth - 1)]
                if shape < 0.1:
                    lines += ["else:", *self.indented(depth - 1)]
                elif shape < 0.15:
                    lines.append(self.filled(" return S, S", 1))
            elif shape < 0.33:
                lines += [f"for _ in range({self.pick('2; k % 2')}):", *self.indented(0)]
            elif self.rng.random() < 0.25:
                lines += self.filled(self.pick(ALIASES), 2).split("|")
            else:
                lines += self.filled(self.pick(STATEMENTS, ODD_STATEMENTS), 2).split("|")
        return lines

    def indented(self, depth):
        return [f" {line}" for line in self.block(depth)]


class _WriterForMany(_Writer):
    """Its functions run on many points without an error, so only their values can tell."""

    NUMBERS = "(S + S); (S * S); np.sin(S); (S - K); V[1]; np.where(S > 5, S, S)[()]; abs(S)"
    VECTORS = "(V + V); (V * S); np.sin(V); V[::-1]; V.copy(); (MATRIX @ V)"
    CONDITIONS = "k % 2; k > 4; k == STEPS; k == 2; True"
    STATEMENTS = "s = S; t = S; v = 1 * V; u = V; x[0] += S; v[1] = S; s = s + S; x[2] = S"

    def expression(self, kind, depth):
        if kind == "K":
            return self.pick("k; TABLE[k, 1]; 0.3")
        if kind == "C":
            return self.pick(self.CONDITIONS)
        if depth <= 0 or self.rng.random() < 0.4:
            return self.pick("x; v; u" if kind == "V" else "x[0]; x[1]; x[2]; s; t; v[1]")
        return self.filled(self.pick(self.VECTORS if kind == "V" else self.NUMBERS), depth - 1)

    def block(self, depth):
        lines = []
        for _ in range(self.rng.randint(1, 2)):
            if depth and self.rng.random() < 0.4:
                lines += [f"if {self.expression('C', 0)}:", *self.indented(depth - 1)]
            else:
                templates = ALIASES if self.rng.random() < 0.5 else self.STATEMENTS
                lines += self.filled(self.pick(templates), 2).split("|")
        return lines


def source_for_many(seed):
    writer = _WriterForMany(seed)
    lines = ["s, t, v, u = x[0], 0.5 * x[1], x * 1, x * 2", *writer.block(2)]
    if writer.rng.random() < 0.3:
        lines.insert(0, "np.sort(x)")  # The tracer stops here.
    lines.append(writer.filled("return S + t + u[0], S + s + v[2]", 1))
    return "def function(x, k):\n" + "".join(f" {line}\n" for line in lines)


def source_of(seed):
    writer = _Writer(seed)
    lines = ["s, t, v, u = x[0], 0.5, x * 1, np.ones(3)", *writer.block(2)]
    lines.append(writer.filled("return S + t + u[0], S + s + v[2]", 2))
    return "def function(x, k):\n" + "".join(f" {line}\n" for line in lines)


def namespace_of(source, steps):
    names = {"STEPS": steps, "__name__": __name__}
    exec(_PRELUDE, names)
    exec(source, names)
    return names


_PRELUDE = compile(PRELUDE, "prelude", "exec")
