"""What tracing and compiling have made of a function for one run."""

from dataclasses import dataclass, field

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.derivatives import SparseJacobian
from gpbounds.codegen.terms import Program
from gpbounds.tracing.trace import Trace


@dataclass
class TracedForm:
    steps: Array = field(default_factory=lambda: np.zeros(0, int))  # at which the run uses it
    trace: Trace | None = None  # also of one that is not compiled
    degree: int = 2  # that of its trace, once that has been compared with it
    program: Program | None = None  # what stands in for it, once it is compiled
    jacobians: SparseJacobian | None = None
