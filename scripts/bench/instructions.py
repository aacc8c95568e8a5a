"""Whether the hot kernels use vector instructions on this processor.

    python scripts/bench/instructions.py

It compiles them afresh, as cached code cannot be inspected. Exits with 1 if one has none.
"""

import os
import re
import sys
import tempfile

PACKED = re.compile(r"^\s*v?\w+\s.*%[yz]mm|^\s*v?(fn?m\w+|mul|add)ps\s|\.(4s|2d)\b", re.M)


def main() -> int:
    from gpbounds.cli.arguments import parse
    from gpbounds.cli.build import build
    from gpbounds.cli.config import configure
    from gpbounds.compiled import gaussian, lookup, particles, philox, polar, roots
    from gpbounds.experiment.runner import run_experiment

    for line in "model=case3", "model=python model.file=examples/radar.py estimator=[pf,ekf]":
        run_experiment(build(configure(parse([*line.split(), "runs=16", "steps=2"]).points[0])))
    kernels = [
        *(philox._fill_words, philox._to_normals, particles.weigh, particles.weighted_moments),
        *(gaussian.add_into, gaussian.add_log_density, polar.hypot32, polar.arctan2_32),
        *(lookup.table_log_density, lookup.table_moments, roots._orthogonalise),
    ]
    counts = []
    for kernel in kernels:
        code = "".join(kernel.inspect_asm().values())
        counts.append(len(PACKED.findall(code)))
        widest = next((bits for name, bits in [("%zmm", 512), ("%ymm", 256)] if name in code), 128)
        print(f"{kernel.__name__:20} {counts[-1]:5} vector instructions, up to {widest} bits")
    return int(not all(counts))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
        sys.exit(main())
