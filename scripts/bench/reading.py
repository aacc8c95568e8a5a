"""Time and memory of reading a survey, at its size and at multiples of it.

Usage: python scripts/bench/reading.py FOLDER, where FOLDER holds the real survey.
"""

import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from gpbounds.survey.reading import SurveyFiles, read_survey

COLUMNS = ["time", "beacon", "_", "rss", "x", "y"]


def measure(log: Path, folder: Path) -> tuple[float, float]:
    """Seconds, and MiB of peak memory beyond that of the imports."""
    warnings.simplefilter("ignore")
    before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.perf_counter()
    read_survey(SurveyFiles(str(log), beacons=str(folder / "beacons.csv"), columns=COLUMNS))
    seconds = time.perf_counter() - start
    return seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024


def main(folder: Path) -> None:
    texts = (path.read_text() for path in sorted((folder / "train").iterdir()))
    rows = [line.split(",", 1) for text in texts for line in text.splitlines()]
    print("copies       rows  seconds   MiB")
    for copies in 1, 10, 100:
        with tempfile.TemporaryDirectory() as scratch:
            log = Path(scratch, "log.csv")
            with log.open("w") as file:
                for copy in range(copies):
                    file.writelines(f"{float(t) + 1e6 * copy},{rest}\n" for t, rest in rows)
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, memory = pool.submit(measure, log, folder).result()
        print(f"{copies:6} {copies * len(rows):10,} {seconds:8.2f} {memory:5.0f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
