"""What the Gaussian sum filter gains from more components, beside the upper bounds.

    python -m scripts.bench.gsf_components

Prints the whole-run MSE, summed over both states, from 1,000 runs of 100 steps.
"""

from tests.support import metrics_of, whole_run

COMPONENTS = (1, 2, 4, 16, 64)


def main() -> None:
    print("| mixture | separation | `mixture_upper` |", " | ".join(map(str, COMPONENTS)), "|")
    for mixture in 1, 2, 3:
        for separation in 0.05, 0.2, 0.5, 1, 3:
            line = f"model=gm model.mixture={mixture} model.separation={separation}"
            bounds = metrics_of(f"{line} estimator=none")
            cells = [f"{whole_run(bounds, 'mixture_upper', 'upper_bound')[0] ** 2:.0f}"]
            for count in COMPONENTS:
                keys = f"bound=none estimator=gsf estimator.gsf.components={count}"
                value, se = whole_run(metrics_of(f"{line} {keys}"), "gsf", "rmse")
                cells.append(f"{value**2:.0f} ± {2 * value * se:.0f}")
            print(f"| {mixture} | {separation} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
