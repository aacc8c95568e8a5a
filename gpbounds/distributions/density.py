"""A noise's density is stated once, as terms. This evaluates it on arrays."""

from abc import ABC, abstractmethod
from functools import cached_property

from gpbounds.arrays import Array
from gpbounds.codegen.scan import in_each_run
from gpbounds.codegen.terms import Operand, Program, Vector, formula_for, inputs


class StatedDensity(ABC):
    size: int

    @abstractmethod
    def density_terms(self, values: Vector, silent: Vector) -> Operand:
        """The normalised log density of the components that are not `silent`."""

    @cached_property
    def density_program(self) -> Program | None:
        silent, values = inputs(self.size), inputs(self.size)
        density = formula_for(self.density_terms, values, silent)
        return None if density is None else Program.of(silent + values, [density])

    def log_density(self, values: Array, heard: Array) -> Array:
        assert self.density_program
        return in_each_run(self.density_program, ~heard, values)[0]
