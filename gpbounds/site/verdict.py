"""Whether a model can be believed, from its residuals and a filter's NEES on test walks."""

from collections.abc import Mapping

VARIANCE = (0.7, 1.4)
CORRELATION = 0.1
NEES = (1.0, 3.0)  # for two axes, where 2 is right
FEWEST_READINGS = 100


def verdict(
    readings: int, variance: float, lag_one: float, se: float, nees: Mapping[str, float]
) -> list[str]:
    """The verdict in one line, and then its grounds."""
    if readings < FEWEST_READINGS:
        return [f"Undecided: only {readings} test readings have a true position."]
    wide, narrow = variance > VARIANCE[1], variance < VARIANCE[0]
    correlated = lag_one > max(CORRELATION, 3 * se)
    # A user's own filter may be wrong by itself.
    built_in = [value for name, value in nees.items() if name != "python"]
    overconfident = min(built_in, default=0) > NEES[1]
    if wide:
        first = "Do not believe the model: real readings scatter more than it says."
    elif overconfident:
        cause = "correlated readings or the motion model" if correlated else "the motion model"
        first = f"Believe the model in part, and not the bound: suspect {cause}."
    elif correlated:
        first = "Believe the model in part: its errors are correlated, so the bound is optimistic."
    elif narrow:
        first = "The model is cautious: real readings scatter less, so a filter may beat the bound."
    else:
        first = "The model can be believed: its residuals have the right size and are independent."
    size = "too large" if wide else "too small" if narrow else "about right"
    lines = [
        first,
        f"The standardised residuals have variance {variance:.2f}: {size} (1 is right).",
        f"Their autocorrelation at one burst is {lag_one:.2f} (the bound assumes 0).",
    ]
    for name, value in nees.items():
        trust = "overconfident" if value > NEES[1] else "cautious" if value < NEES[0] else "honest"
        lines.append(f"{name} has a position NEES of {value:.1f}: {trust} (2 is right).")
    return lines
