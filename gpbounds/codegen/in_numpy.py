"""Evaluating terms with NumPy, where that is quicker than compiling them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.terms import Operand, Program, Term, in_order


def _special(name: str) -> Callable[..., Any]:
    def function(x: Any) -> Any:
        from scipy import special  # It is slow to import, and rarely needed here.

        return getattr(special, name)(x)

    return function


_OWN: dict[str, Callable[..., Any]] = {
    "fma": lambda a, b, c: a * b + c,
    "tunable": lambda value, _: value,
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sinh", "cosh", "tanh")},
    **{name: _special(name) for name in ("erf", "erfc")},
    **{"lgamma": _special("gammaln"), "tgamma": _special("gamma")},
}
_CHOICES = {"where", "less", "less_equal", "equal", "not_equal", "floor", "ceil", "trunc", "rint"}


def operate(operation: str, *operands: Any) -> Array:
    """Truth values are ones and zeros, as in compiled code."""
    return np.asarray((_OWN.get(operation) or getattr(np, operation))(*operands), float)


def value_of(operand: Operand) -> Array:
    """Of a term that depends on no input: one value, or one for each step."""
    known: dict[Operand, Any] = {}
    for term in in_order([operand]):
        given = (known[t] if isinstance(t, Term) else t for t in term.operands)
        known[term] = term.value if term.operation == "number" else operate(term.operation, *given)
    return np.asarray(known.get(operand, operand), float)


def evaluated(
    program: Program, x: Array | list[Array], k: Any, apply: Callable[..., Array] = operate
) -> Sequence[Array]:
    """The outputs for x (inputs, ...), at the step k, or at an array with a step for each point."""
    structure = program.structure
    columns = program.table if program.steady else np.moveaxis(program.table[k - 1], -1, 0)
    known: dict[int, Any] = {i: x[place] for i, place in structure.leaves("input")}
    known |= {i: columns[column] for i, column in structure.leaves("number")}
    known |= {i: np.float64(float.fromhex(text)) for i, text in structure.leaves("literal")}
    with np.errstate(all="ignore"):
        return np.broadcast_arrays(x[-1], *structure.run(apply, known))[1:]


def rounded_otherwise(program: Program, x: Array, k: Any, tries: int = 16) -> Array:
    """(tries, outputs, ...): the outputs if each operation were a little off in its last digits."""
    rng = np.random.default_rng(0)

    def jittered(operation: str, *operands: Array) -> Array:
        value = operate(operation, *operands)
        exact = operation in _CHOICES or operation.startswith("logical")
        return value if exact else value * (1 + 4e-15 * rng.choice([-1, 1], (tries, *x.shape[1:])))

    return np.stack(evaluated(program, np.repeat(x[:, None], tries, 1), k, jittered), 1)
