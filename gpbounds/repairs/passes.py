"""Running the extended Kalman filter over a log, for a draft at many points at once."""

from collections import OrderedDict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from math import ceil
from typing import NamedTuple

import numpy as np

from gpbounds.arrays import Array
from gpbounds.codegen.cells import register_lanes
from gpbounds.distributions.protocols import untried
from gpbounds.errors import InputError
from gpbounds.estimators.ekf import ExtendedKalman
from gpbounds.experiment.recorded import observed
from gpbounds.experiment.threads import available_cores
from gpbounds.filtering.extended import compiled_form
from gpbounds.filtering.kalman_loop import Wanted
from gpbounds.filtering.variants import Template, Variant, by_kind, chunk_steps, side_by_side
from gpbounds.logs.likelihood import Build
from gpbounds.logs.log import Log
from gpbounds.logs.parameters import Parameters
from gpbounds.logs.with_terms import extended_for
from gpbounds.models.compiling import traced_only
from gpbounds.models.likeness import leaves_of
from gpbounds.models.model import Model
from gpbounds.repairs import effort
from gpbounds.repairs.candidates import Draft, Term
from gpbounds.repairs.effort import LANES, Effort
from gpbounds.repairs.evidence import Evidence

MOST_DRAFTS, MOST_TEMPLATES = 6, 3  # that are kept for each log, and for each of those
WORTH_A_THREAD = 0.02  # seconds


class Steps(NamedTuple):
    """What the filter gave for some steps. The last axis is the points."""

    rows: slice
    logs: Array  # (steps, points): the log likelihood, which is NaN once a filter has broken down
    means: Array  # (steps, states, points), of the states of the known model
    variances: Array
    innovations: Array  # (steps, readings, points)
    deviations: Array

    @classmethod
    def empty(cls, rows: slice, known: Model, points: int) -> "Steps":
        sizes = known.space.size, known.space.dim, *[known.reading_space.dim] * 2
        count = rows.stop - rows.start
        arrays = (np.full((count, size, points), np.nan) for size in sizes)
        return cls(rows, np.full((count, points), np.nan), *arrays)

    def fill(self, places: Sequence[int], *arrays: Array) -> None:
        is_range = list(places) == list(range(places[0], places[-1] + 1))
        where = slice(places[0], places[-1] + 1) if is_range else list(places)
        self.logs[:, where] = arrays[0]
        for whole, part in zip(self[2:], arrays[1:], strict=True):
            whole[..., where] = part[:, : whole.shape[1]]


@dataclass(eq=False)
class Runner:
    """A `build` may store its arguments on something that all its models share. So only the latest
    model of each is kept, and what is compiled from one has copied all that it reads."""

    build: Build
    parameters: Parameters
    given: Sequence[Term]  # the terms that every draft has
    estimator: ExtendedKalman
    effort: Effort
    is_compiled: bool
    _latest: tuple[bytes, Log, Model] | None = None
    _templates: OrderedDict[object, list[Template]] = field(default_factory=OrderedDict)

    def _plain(self, at: Array, log: Log) -> Model:
        if not (self._latest and self._latest[:2] == (at.tobytes(), log)):
            self._latest = None
            self._latest = at.tobytes(), log, self.build(self.parameters.arguments(at), log)
        return self._latest[2]

    def model(self, draft: Draft, at: Array, log: Log, *, is_tunable: bool = False) -> Model:
        plain = self._plain(draft.parameters_at(at), log)
        terms = [*self.given, *draft.written(at)]
        self.effort.spent += effort.MODEL_PART * len(leaves_of(plain))
        return extended_for(plain, terms, log, is_tunable=is_tunable)

    def _templates_of(self, draft: Draft, log: Log) -> list[Template]:
        key = draft.terms, log
        self._templates.setdefault(key, [])
        self._templates.move_to_end(key)
        for old in [other for other in self._templates if other[1] is log][:-MOST_DRAFTS]:  # type: ignore[index]
            del self._templates[old]
        return self._templates[key]

    def _variant(self, draft: Draft, at: Array, own: Evidence) -> Variant | None:
        """Return None where there is no model, or none that compiles."""
        with untried():
            model = self.model(draft, at, own.log, is_tunable=True)
        templates, steps = self._templates_of(draft, own.log), len(own.y)
        for template in templates:
            if (numbers := template.numbers_of(model)) is not None:
                return Variant.of(self.estimator.around(model, template.form), numbers)
        ready = traced_only(model, own.known, steps)
        fresh = Template.of(ready, steps)
        form = fresh.form if fresh else compiled_form.__wrapped__(ready, steps)
        if not form:
            return None
        lines = form.moving.size + form.seeing.size
        self.effort.spent += effort.NEW_LINE * lines * (0.1 if templates else 1)
        self.effort.spent += effort.TRACED_STEP * steps
        if not fresh:
            return Variant.of(self.estimator.around(ready, form))
        templates.append(fresh)
        del templates[1:-MOST_TEMPLATES]
        return Variant.of(self.estimator.around(ready, form), fresh.numbers_of(ready))

    def _compiled(self, draft: Draft, points: Array, own: Evidence) -> Iterator[Steps]:
        variants: dict[int, Variant] = {}
        for i, at in enumerate(points):
            with suppress(InputError):
                if variant := self._variant(draft, at, own):
                    variants[i] = variant
            if not variants:  # The others are near the first, and would fail as slowly.
                yield Steps.empty(slice(0, len(own.y)), own.known, len(points))
                return
        places, listed = list(variants), list(variants.values())
        readings = np.isfinite(own.y).sum() / len(own.y)
        seconds = effort.variant_seconds(listed[0], readings, len(own.y))
        self.effort.spent += seconds * ceil(len(listed) / LANES)
        most = LANES if seconds > WORTH_A_THREAD else len(listed)
        groups = [kind[i : i + most] for kind in by_kind(listed) for i in range(0, len(kind), most)]
        wanted = Wanted(innovations=True, in_turn=not own.has_gaps)
        length = chunk_steps(listed[0], wanted)
        lanes = register_lanes()  # With one width for all passes, a draft is compiled once.
        passes = [
            side_by_side([listed[i] for i in group], own.y, wanted, length, lanes)
            for group in groups
        ]
        with ThreadPoolExecutor(min(available_cores(), len(passes))) as pool:
            for first in range(0, len(own.y), length):
                rows = slice(first, min(first + length, len(own.y)))
                steps = Steps.empty(rows, own.known, len(points))
                chunks = (pool.map if len(passes) > 1 else map)(next, passes)
                for group, (_, out, broken) in zip(groups, chunks, strict=True):
                    logs = np.where(broken, np.nan, out.weighed[:, 0])
                    arrays = out.means, out.spreads[:, :, 0], out.innovations, out.deviations
                    steps.fill([places[i] for i in group], logs, *arrays)
                yield steps

    def _step_by_step(self, draft: Draft, points: Array, own: Evidence) -> Iterator[Steps]:
        """The slow way, for a model that does not compile."""
        steps = Steps.empty(slice(0, len(own.y)), own.known, len(points))
        for i, at in enumerate(points):
            self.effort.spent += effort.PYTHON_STEP * len(own.y)
            with suppress(InputError):
                model = self.model(draft, at, own.log)
                done = self.estimator.around(model, None)(observed(model, own.y))
                assert done.innovations
                assert done.log_likelihood is not None
                variances = np.einsum("kaar->kar", done.cov[1:])
                steps.fill(
                    [i], done.log_likelihood, done.mean[1:], variances, *done.innovations[:2]
                )
        yield steps

    def steps(self, draft: Draft, points: Array, own: Evidence) -> Iterator[Steps]:
        return (self._compiled if self.is_compiled else self._step_by_step)(draft, points, own)
