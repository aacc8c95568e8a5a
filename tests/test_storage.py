import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpbounds.errors import GpboundsWarning
from gpbounds.gp.fitting import Samples
from gpbounds.gp.means import Identity, Zero
from gpbounds.storage import atomically, cached, fingerprint


@pytest.fixture
def lookup(tmp_path, monkeypatch):
    monkeypatch.setenv("GPBOUNDS_CACHE", str(tmp_path / "cache"))

    def call(key):
        def compute():
            call.computed += 1
            return {"a": np.arange(50.0) + key, "b": np.array(key)}

        return {name: value.tolist() for name, value in cached("fit", key, compute).items()}

    call.computed = 0
    return call


def test_a_value_is_computed_once_for_each_key(lookup):
    assert lookup(1) == lookup(1) != lookup(2)
    assert lookup.computed == 2


@given(place=st.floats(0, 0.999), truncate=st.booleans())
def test_a_damaged_file_never_changes_the_answer(lookup, tmp_path, place, truncate):
    expected = lookup(1)
    (path,) = (tmp_path / "cache").glob("*.npz")
    content = bytearray(path.read_bytes())
    at = int(place * len(content))
    content[at] ^= 0x10
    path.write_bytes(content[:at] if truncate else content)
    assert lookup(1) == expected
    computed = lookup.computed
    assert lookup(1) == expected
    assert lookup.computed == computed


def test_a_cache_that_cannot_be_written_costs_only_a_warning(lookup, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    with pytest.warns(GpboundsWarning, match="GPBOUNDS_CACHE"):
        assert lookup(3)["b"] == 3


def test_the_key_sees_every_part_of_the_data():
    x, y = np.zeros((1, 2000)), np.zeros(2000)
    changed = y.copy()
    changed[1000] = 1e-12
    variants = [(x, y, Zero()), (x, changed, Zero()), (x, y, Identity(0)), (x, y, Identity(1))]
    assert len({fingerprint(Samples(*parts)) for parts in variants + variants}) == 4


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def fail():
        with atomically(tmp_path / "file") as scratch:
            scratch.write_text("half")
            raise OSError("disk full")

    (tmp_path / "file").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        fail()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
