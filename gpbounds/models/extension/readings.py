"""The sensors of an extended model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from gpbounds.distributions.additive import Additive
from gpbounds.distributions.conditional_gaussian import ConditionalGaussian
from gpbounds.distributions.outliers import WithOutliers, by_row
from gpbounds.distributions.sensors import Sensor, Sensors
from gpbounds.distributions.varying import Varying, VaryingWithOutliers
from gpbounds.errors import InputError
from gpbounds.functions.user_code import name_of
from gpbounds.models.extension.calls import (
    Point,
    Rows,
    adding,
    calling,
    input_names,
    subtracting,
    with_inputs,
    wrapped,
)
from gpbounds.models.extension.effects import (
    FACTOR,
    SHIFT,
    VARIANCE,
    Effect,
    Step,
    Workshop,
    tails,
    totals,
)
from gpbounds.models.extension.inputs import Correction, correcting, needed_inputs
from gpbounds.models.extension.motion import noiseless_move
from gpbounds.models.extension.parts import (
    changed,
    check_extensible,
    check_gaussian,
    inputs_of,
    mean_function,
    noise_mean,
    spread_of,
)
from gpbounds.models.extension.terms import ErrorTerm
from gpbounds.spaces.space import space_of
from gpbounds.tracing.tunable import Tunable, current


class Delay(NamedTuple):
    rows: tuple[int, ...]
    seconds: Tunable


def _looking_back(shop: Workshop) -> Callable[[Point, int, Rows, Any], Point]:
    """Return what gives the state some seconds earlier, from the rate at which it moved then.

    That rate is taken at a first guess, which goes by the present one.
    """
    model, usual = shop.model, shop.timing.usual
    move, duration = noiseless_move(model.transition), shop.timing.duration()
    add, subtract = adding(model.space), subtracting(model.space)
    has_own_step = shop.timing.source == "input" and "dt" in inputs_of(model.transition)

    def earlier(x: Point, k: int, inputs: Rows, seconds: Any) -> Point:
        if has_own_step:  # A step between two streams may be too short to show a rate.
            inputs = {**inputs, "dt": usual}
        step = duration(k, inputs)
        share = seconds * (step / (step * step + (1e-6 * usual) ** 2))

        def back_by_rate_at(guess: Point) -> Point:
            changes = subtract(move(guess, k, inputs), guess)
            return add(x, {row: -share * change for row, change in enumerate(changes)})

        return back_by_rate_at(back_by_rate_at(x))

    return earlier


class SensorWriter:
    def __init__(
        self,
        terms: Sequence[ErrorTerm],
        effects: Sequence[Effect],
        corrections: Sequence[Correction],
        shop: Workshop,
    ) -> None:
        """`terms` are those on readings, and `effects` what they do at a step."""
        self.terms, self.effects, self.corrections, self.shop = terms, effects, corrections, shop
        delayed = [term for term in terms if term.kind == "delay"]
        self.delays = [Delay(t.group.rows, shop.number(t.number("seconds"))) for t in delayed]
        self.earlier = _looking_back(shop) if delayed else None

    def measurement(self) -> Any:
        whole = self.shop.model.measurement
        if not isinstance(whole, Sensors):
            return self._part(whole, 0)
        sensors, first = [], 0
        for sensor, part in zip(whole.sensors, whole.parts, strict=True):
            own = self._part(part, first), self._chance(sensor)
            sensors.append(replace(sensor, measurement=own[0], detection_probability=own[1]))
            first += space_of(part).dim * sensor.slots
        return sensors

    def _chance(self, sensor: Sensor) -> Any:
        function, states = sensor.detection_probability, len(self.shop.model.states)
        if not (sensor.varies and self.shop.drifts):
            return function
        chance = calling(function)
        return with_inputs(
            lambda x, k, inputs: chance(list(x)[:states], k, inputs),
            "x, k",
            input_names(function),
            name_of(function.function),
        )

    def _own_effects(self, rows: range) -> tuple[Effect, ...]:
        effects = tuple(own for own in self.effects if set(own.rows) & set(rows))
        for effect in effects:
            pairs = zip(effect.rows, effect.reads, strict=False)
            if any(row in rows and read not in rows for row, read in pairs):
                raise InputError('A reading that a term is "over" must be of the same Sensor.')
        return effects

    def _true_values(
        self, part: Any, rows: range, delays: Sequence[Delay]
    ) -> Callable[[Point, int, Rows], tuple[Point, Step]]:
        """Return what gives a sensor's values without errors, and what its effects may read."""
        space, sense = space_of(part), calling(mean_function(part))
        states, earlier = len(self.shop.model.states), self.earlier
        correct = correcting(self.corrections)
        plain = [
            (rows.start + row, place, place in space.angles)
            for row, place in enumerate(space.places)
            if row not in space.turn_rows
        ]
        alike: dict[tuple[int, ...], list[int]] = {}  # the places that have the same delays
        for row, place in enumerate(space.places):
            turn = space.turn_at(row)
            together = set(range(turn.rows.start, turn.rows.stop)) if turn else {row}
            own = [i for i, d in enumerate(delays) if together & {r - rows.start for r in d.rows}]
            alike.setdefault(tuple(own), []).extend(turn.places if turn else [place])
        late = [(alike[own], [delays[i].seconds for i in own]) for own in alike if own]

        def values_of(x: Point, k: int, recorded: Rows) -> tuple[Point, Step]:
            inputs = correct(x, k, recorded, [])
            values = sense(x[:states], k, inputs)
            for places, seconds in late:
                assert earlier
                total = sum(current(own)[0] for own in seconds)
                before = sense(earlier(x[:states], k, inputs, total), k, inputs)
                for place in places:
                    values[place] = before[place]
            sizes = {
                row: wrapped(values[i]) if is_angle else values[i] for row, i, is_angle in plain
            }
            return values, Step(x, k, inputs, sizes)

        return values_of

    def _part(self, part: Any, first: int) -> Any:
        space = space_of(part)
        rows = range(first, first + space.dim)
        effects = self._own_effects(rows)
        delays = [delay for delay in self.delays if set(delay.rows) & set(rows)]
        has_tails = any(t.kind == "outliers" and set(t.group.rows) & set(rows) for t in self.terms)
        corrected = {own.name for own in self.corrections}
        is_corrected = any(corrected & set(input_names(f)) for f in getattr(part, "functions", ()))
        if not (effects or delays or has_tails or is_corrected or self.shop.drifts):
            return part
        check_extensible(part, "measurement")
        varies = any(effect.role != SHIFT for effect in effects)
        if varies or has_tails:
            check_gaussian(part, "measurement")
        read = [*inputs_of(part), *(name for effect in effects for name in effect.inputs)]
        if delays:
            read += inputs_of(self.shop.model.transition)
            read += ["dt"] if self.shop.timing.source == "input" else []
        inputs, title = needed_inputs(read, self.corrections), name_of(mean_function(part).function)
        varies |= isinstance(part, ConditionalGaussian)
        values_of, add = self._true_values(part, rows, delays), adding(space)
        usual = noise_mean(part) if varies else {}

        def mean(x: Any, k: int, recorded: Rows) -> Point:
            values, step = values_of(list(x), k, recorded)
            return add(add(values, usual), totals(effects, SHIFT, step, rows))

        function = with_inputs(mean, "x, k", inputs, title)
        settings = {"angles": part.angles, "rotations": part.rotations, "names": part.names}
        if not varies:
            heavy = tails(self.terms, part.noise.cov, first) if has_tails else []
            noise = WithOutliers(part.noise, heavy) if heavy else part.noise
            return Additive(function, noise, **settings)

        states, (spread, links, is_diagonal) = (
            len(self.shop.model.states),
            spread_of(part, self.shop),
        )
        heavy = tails(self.terms, links, first)
        widening = self.shop.number(
            by_row(heavy, [tail.variance**0.5 for tail in heavy], space.dim)
        )
        heavy_rows = [row for tail in heavy for row in tail.rows]

        def cov(x: Any, k: int, recorded: Rows) -> list[Any]:
            step = values_of(list(x), k, recorded)[1]
            factors = (
                totals(effects, FACTOR, step, rows),
                {i: current(widening)[i] for i in heavy_rows},
            )
            own = spread(step.x[:states], k, step.inputs)
            return changed(own, is_diagonal, totals(effects, VARIANCE, step, rows), factors)

        settings |= {"size": part.size, "is_diagonal": is_diagonal}
        functions = function, with_inputs(cov, "x, k", inputs, f"{title}'s covariance")
        if heavy:
            return VaryingWithOutliers(*functions, tails=heavy, **settings)
        return Varying(*functions, **settings)
