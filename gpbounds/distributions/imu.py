"""An inertial measurement unit's errors, from the figures of its data sheet."""

import math
import re
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpbounds.arrays import Array
from gpbounds.distributions.public import Gaussian
from gpbounds.errors import InputError, check_choice, check_number, check_positive

DEGREE, HOUR, G = math.pi / 180, 3600.0, 9.80665
Figure = float | str

# The size of each unit in SI. The first of each kind is that of a plain number.
_RATES = {"deg/h": DEGREE / HOUR, "deg/s": DEGREE, "mdeg/s": DEGREE / 1e3}
_RATES |= {"rad/s": 1.0, "mrad/s": 1e-3, "urad/s": 1e-6}
_FORCES = {"mg": G / 1e3, "ug": G / 1e6, "g": G, "m/s^2": 1.0, "mm/s^2": 1e-3, "mgal": 1e-5}


def _noise_units(integrals: dict[str, float], readings: dict[str, float]) -> dict[str, float]:
    """A white noise is given as the random walk of its integral, or as its density."""
    units = {f"{unit}/sqrt(h)": size / math.sqrt(HOUR) for unit, size in integrals.items()}
    units |= {f"{unit}/sqrt(s)": size for unit, size in integrals.items()}
    return units | {f"{unit}/sqrt(hz)": size for unit, size in readings.items()}


_RATE_NOISES = _noise_units({"deg": DEGREE, "rad": 1.0}, _RATES)
_FORCE_NOISES = _noise_units({"m/s": 1.0, "mm/s": 1e-3, "ft/s": 0.3048}, _FORCES)
_SPELLINGS = {
    r"\s|\(?rms\)?": "",
    "[°º]": "deg",
    "[µμ]": "u",
    "dps": "deg/s",
    "sec": "s",
    r"hr|hour": "h",
    r"²|\*\*2|(?<=s)2": "^2",
    r"(?:√|sqrt|rt)-?\(?(hz|h|s)\)?": r"sqrt(\1)",
}
_NUMBER = re.compile(r"\s*±?\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)([^,]*)")

# Round figures that are typical of each class, in the order and the units of `Imu`'s arguments.
_GRADES = {
    "consumer": (2.0, 1.0, 100.0, 10.0, 20.0, 0.2),
    "industrial": (0.2, 0.1, 10.0, 1.0, 3.0, 0.05),
    "tactical": (0.05, 0.03, 1.0, 0.1, 0.3, 0.02),
    "navigation": (0.002, 0.01, 0.01, 0.01, 0.003, 0.005),
}


def _in_si(name: str, figure: Figure, units: dict[str, float]) -> float:
    if not isinstance(figure, str):
        check_number(name, figure, least=0)
        return figure * next(iter(units.values()))
    match = _NUMBER.fullmatch(figure.lower())
    if not match:
        example = f"1.5 {next(iter(units))}"
        raise InputError(f'{name} must be a number, or a text such as "{example}", not {figure!r}.')
    unit = match[2]
    for pattern, plain in _SPELLINGS.items():
        unit = re.sub(pattern, plain, unit)
    if unit and unit not in units:  # A unit that is spelt alike would be of another size.
        raise InputError(
            f'{name} cannot be in "{match[2].strip()}". Convert it to one of: {", ".join(units)}.'
        )
    check_number(name, float(match[1]))
    return float(match[1]) * units[unit or next(iter(units))]


@dataclass(frozen=True)
class Imu:
    """The noises and the bias states of an IMU, from the figures of its data sheet.

    A figure is one standard deviation on each axis. It is a number in the first unit below, or a
    text with one of those or a like one, such as "70 µg/√Hz".

    - `angle_random_walk`: deg/sqrt(h), deg/s/sqrt(Hz), mdps/sqrt(Hz) or rad/sqrt(s).
    - `velocity_random_walk`: m/s/sqrt(h), ug/sqrt(Hz), mg/sqrt(Hz) or m/s^2/sqrt(Hz).
    - `gyroscope_bias` at turn-on, and `gyroscope_instability` in the run: deg/h, deg/s or rad/s.
    - `accelerometer_bias` and `accelerometer_instability`: mg, ug or m/s^2.

    A bias starts with both of its figures as its spread. It then walks at random, at the rate of a
    Gauss-Markov process with the instability and the `correlation_time` in seconds. Over much
    longer times, that overstates its drift.

    Put the six `states` into the model, with `bias_variances` in the prior. Give `Driven` the
    `noise` and the `names`, and call `step` in its function. All of these are in SI units.

    >>> imu = gb.Imu("0.005 °/s/√Hz", velocity_random_walk=0.06, gyroscope_bias=36)
    >>> print(f"{imu.noise.cov[0, 0] ** 0.5:.3g} {imu.bias_variances[-1] ** 0.5:.3g}")
    0.001 0.000175
    >>> gb.Imu.of_grade("tactical").angle_random_walk
    0.05
    """

    angle_random_walk: Figure
    velocity_random_walk: Figure
    gyroscope_bias: Figure = 0.0
    accelerometer_bias: Figure = 0.0
    gyroscope_instability: Figure = 0.0
    accelerometer_instability: Figure = 0.0
    correlation_time: float = 300.0

    states: ClassVar[tuple[str, ...]] = "bax", "bay", "baz", "bgx", "bgy", "bgz"
    names: ClassVar[tuple[str, ...]] = tuple(
        f"{sensor}{part}"
        for part in ("", " bias")
        for sensor in ("accelerometer", "gyroscope")
        for _ in "xyz"
    )

    def __post_init__(self) -> None:
        check_positive("correlation_time", self.correlation_time)
        self._figures()

    @classmethod
    def of_grade(cls, grade: str) -> "Imu":
        """A typical unit of the grade "consumer", "industrial", "tactical" or "navigation"."""
        check_choice("grade", grade, _GRADES)
        return cls(*_GRADES[grade])

    def _figures(self) -> Array:
        """Return the white noises, the biases and the instabilities, each for all six axes."""
        kinds = {
            "velocity_random_walk": _FORCE_NOISES,
            "angle_random_walk": _RATE_NOISES,
            "accelerometer_bias": _FORCES,
            "gyroscope_bias": _RATES,
            "accelerometer_instability": _FORCES,
            "gyroscope_instability": _RATES,
        }
        figures = [_in_si(name, getattr(self, name), units) for name, units in kinds.items()]
        return np.repeat(figures, 3).reshape(3, 6)

    @property
    def noise(self) -> Gaussian:
        """The twelve noises over one second, in the order of `names`."""
        white, _, instability = self._figures()
        return Gaussian(cov=np.append(white**2, 2 * instability**2 / self.correlation_time))

    @property
    def bias_variances(self) -> Array:
        """Those of the `states` at the start."""
        _, bias, instability = self._figures()
        return bias**2 + instability**2

    @staticmethod
    def step(biases: Any, w: Any, dt: Any, force: Any, rate: Any) -> tuple[Any, Any, Any]:
        """The true gain in velocity and the true turn over `dt` seconds, and the next biases.

        `force` and `rate` are the IMU's readings, and `w` is a draw of `noise`. The gain lacks
        gravity, and both are in the body's axes.
        """
        w = w * np.sqrt(dt)
        return (force - biases[:3]) * dt + w[:3], (rate - biases[3:]) * dt + w[3:6], biases + w[6:]
