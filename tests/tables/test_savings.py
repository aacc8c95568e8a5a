"""A random log, saved in random ordinary ways, gives the same numbers."""

import numpy as np
import pytest

from tests.tables.reading import read_log
from tests.tables.savings import FILL, RandomLog, saved


def check_seeds(path, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        log = RandomLog.of(rng)
        read = read_log(path, saved(log, rng), ["level", "speed"], missing=FILL)
        wanted = np.column_stack(list(log.values.values()))
        np.testing.assert_array_equal(read.y, wanted, err_msg=f"seed {seed}")
        np.testing.assert_array_equal(read.columns["time"], log.seconds, err_msg=f"seed {seed}")


def test_a_random_log_reads_the_same_however_it_was_saved(tmp_path):
    check_seeds(tmp_path / "log", range(40))


@pytest.mark.slow
def test_many_more_random_savings(tmp_path):
    check_seeds(tmp_path / "log", range(40, 600))
