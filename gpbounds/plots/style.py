"""One colour for each estimator and bound, from Paul Tol's colour-blind-safe schemes."""

import textwrap
import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame, Series

COLOURS = {
    "pf": "#0077BB",
    "kf": "#33BBEE",
    "ekf": "#B8860B",
    "ukf": "#AA4499",
    "guided_pf": "#009988",
    "imm": "#117733",
    "pda": "#EE7733",
    "file": "#EE3377",
    "fix": "#0077BB",
    "knn": "#AA4499",
    "plain": "#999999",
    "forecast": "#555555",
    "grid": "#000000",
    "gsf": "#EE3377",
    "gsf_r": "#882255",
    "matched": "#44AA99",
    "dgp": "#0077BB",
    "central_gp": "#332288",
    "hybrid": "#009988",
    "hybrid_printed": "#99DDCC",
    "cpf": "#EE7733",
    "best": "#B0B0B0",
    "hidden_truth": "#44BB99",
    "van_trees": "#997700",
    "pcrb": "#CC3311",
    "pcrb_correlated": "#EE7733",
    "parametric": "#009988",
    "marginal": "#EE7733",
    "joint_conditional": "#999933",
    "joint_conditional_approx": "#DDCC77",
    "marginal_conditional": "#117733",
    "mean_jacobian": "#888888",
    "lmmse": "#004488",
    "mixture_upper": "#DDAA33",
}
SPARE = ("#88CCEE", "#CC6677", "#997700", "#6699CC")
LOG_RANGE = 20
BEST = "best possible error"

# Errors are solid and bounds dashed.
LINES = {
    "rmse": "-",
    "rcmse": "-",
    "exact_rmse": (0, (1, 1)),
    "figure": "-",  # any other metric, once it is chosen for a picture
    "lower_bound": "--",
    "prediction_bound": (0, (4, 1.5, 1, 1.5, 1, 1.5)),
    "smoothing_bound": (0, (1, 1)),
    "track_bound": (0, (2, 2)),
    "upper_bound": (0, (7, 2)),
    "approximation": "-.",
    "one_step_mmse": "-.",
}
LABELS = {
    "rmse": "RMSE",
    "exact_rmse": "exact RMSE",
    "rcmse": "RCMSE on the walk",
    "std": "its own estimate of the error",
    "one_step_mmse": "one-step MMSE",
    "upper_bound": "upper bound on the best",
    "track_bound": "along the fixed track",
    "coverage": "coverage (a share)",
}
OWN_LABELS = {
    ("best", "upper_bound"): "upper bound",
    ("gsf_r", "upper_bound"): "upper bound for one step only",
    ("mixture_upper", "upper_bound"): "upper bound for one step only",
}


def colour(source: str) -> str:
    return COLOURS.get(source) or SPARE[zlib.crc32(source.encode()) % len(SPARE)]


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    from gpbounds.plots.fonts import drawable  # The summary must not wait for Matplotlib.

    return drawable(text).replace("$", r"\$")


def heading(figure: "Figure", title: str) -> None:
    figure.suptitle(
        literal(textwrap.fill(title, int(11 * figure.get_figwidth()))), fontsize="medium"
    )


def tidy(axes: "Axes") -> None:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)


def spans_decades(low: float, high: float) -> bool:
    """Whether values between these get a logarithmic axis."""
    return bool(0 < LOG_RANGE * low <= high)


def log_axis(set_scale: Any, axis: Any) -> None:
    """With plain numbers, at the powers of ten alone."""
    from matplotlib.ticker import FormatStrFormatter, NullFormatter

    set_scale("log")
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def is_range(rows: "DataFrame") -> "Series":
    """Which rows are the ends of the best possible error."""
    return (rows.source == "best") & rows.metric.isin(["lower_bound", "upper_bound"])


def draw_range(axes: "Axes", places: Any, lower: Any, upper: Any, name: str = BEST) -> None:
    """The best possible error, as a band under the curves. Its edges keep a narrow one visible."""
    axes.fill_between(places, lower, upper, lw=4.5, color=COLOURS["best"], zorder=1.6, label=name)


def draw_requirement(axes: "Axes", distance: float) -> None:
    axes.axhline(distance, color="#CC3311", ls="-.", lw=1.2, label="requirement")
    if axes.get_ylim()[1] < 1.05 * distance:
        axes.set_ylim(top=1.1 * distance)


def with_caveat(text: str, caveat: str | None) -> str:
    return f"{text} ({caveat})" if caveat else text


def label(source: str, metric: str, caveats: Mapping[str, str] | None = None) -> str:
    """`caveats` has what must be said of some bounds, such as that they do not hold."""
    words = OWN_LABELS.get((source, metric)) or LABELS.get(metric, metric.replace("_", " "))
    text = source if metric == "figure" else f"{source}, {words}"
    is_bound = metric.endswith(("bound", "approximation", "mmse"))
    return with_caveat(text, (caveats or {}).get(source) if is_bound else None)


def put_first(figure: "Figure", caption: str, is_warning: bool) -> "Figure":
    """Return the figure with a line above its heading."""
    if caption:
        width = int(11 * figure.get_figwidth())
        figure.suptitle(
            f"{literal(textwrap.fill(caption, width))}\n{figure.get_suptitle()}".rstrip(),
            fontsize="medium",
            color="#AA2200" if is_warning else "black",
        )
    return figure


def legend_below(figure: "Figure", columns: int | None = None) -> None:
    """One legend for all panels."""
    entries = {
        name: handle
        for axes in figure.axes
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    columns = columns or max(2, int(figure.get_figwidth() / 2.9))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False
    )
