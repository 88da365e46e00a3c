import fcntl
import runpy
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from solving import specimens

from smo_pyro import FunctionSimulator, Homogenizer, InputError, RunError, Thermal
from smo_pyro.api.label import label
from smo_pyro.labels.derivatives import cell_sums
from smo_pyro.labels.label_set import open_label_set, read_label_set, read_table
from smo_pyro.labels.record import Specimens

IMAGES = np.random.default_rng(0).integers(2, size=(6, 4, 5), dtype=np.uint8)
SOLVER = Homogenizer([Thermal([1, 10])], {"k": "a11"})
KEPT = {"keep_labels": True, "recheck": False}
FIXTURES = Path(__file__).with_name("sets")
pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture
def path(tmp_path):
    label(SOLVER, IMAGES, tmp_path / "set.nc")
    return tmp_path / "set.nc"


def test_a_set_describes_itself_to_other_tools(path):
    with xarray.open_dataset(path) as stored:
        assert stored["images"].dims == ("label", "y", "x")
        assert np.array_equal(stored["values"].sel(output="k"), SOLVER(IMAGES)[:, 0])
        assert '"conductivity": [1.0, 10.0]' in stored.attrs["physics"]


def test_new_properties_are_computed_from_the_stored_entries(path):
    other = Homogenizer([Thermal([1, 10])], {"ratio": "a22 / a11"})
    labels = read_label_set(path, other)
    assert np.array_equal(labels.specimens.microstructures, IMAGES)
    assert np.array_equal(labels.values, other(IMAGES))


def test_other_physics_and_other_sets_are_refused(path):
    with pytest.raises(InputError, match=r"other physics: conductivity was \[1.0, 10.0\]"):
        read_label_set(path, Homogenizer([Thermal([1, 11])]))
    with pytest.raises(InputError, match="other physics"):
        read_label_set(path, FunctionSimulator(np.sum, "k"))
    with pytest.raises(InputError, match="another label set: images"):
        label(SOLVER, IMAGES[::-1], path)


def test_a_second_writer_is_refused(tmp_path):
    arguments = tmp_path / "set.h5", SOLVER, IMAGES.shape, {}
    with open_label_set(*arguments), pytest.raises(InputError, match="another process"):
        open_label_set(*arguments).__enter__()


def test_damage_is_named_and_the_rest_is_kept(path, caplog):
    with h5py.File(path, "r+") as stored:
        stored["images"][2, 0, 0] ^= 1
        stored["derivatives"][3, 0, 0] += 1
        stored["seeds"][4] += 1
    kept = read_label_set(path, SOLVER).specimens.microstructures
    assert np.array_equal(kept, IMAGES[[0, 1, 5]])
    assert "set.nc: 3 labels are damaged" in caplog.text
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"set\.nc is damaged"):
        read_label_set(path, SOLVER)


def test_readers_and_the_writer_do_not_lock_each_other_out(path):
    with xarray.open_dataset(path):
        assert len(read_label_set(path, SOLVER)) == len(label(SOLVER, IMAGES, path)) == 6
    with open_label_set(other := path.with_name("new.nc"), SOLVER, IMAGES.shape, {}):
        with other.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)  # as HDF5 does in another process
        with xarray.open_dataset(other) as stored:
            assert not stored["status"].any()
    assert sorted(file.name for file in path.parent.iterdir()) == ["new.nc", "set.nc"]


def test_the_order_of_an_array_in_memory_does_not_matter(path):
    fortran = np.asfortranarray(IMAGES)
    assert np.array_equal(label(SOLVER, fortran, path).values, SOLVER(IMAGES))
    label(SOLVER, fortran, other := path.with_name("fortran.nc"))
    assert np.array_equal(read_label_set(other, SOLVER).specimens.microstructures, IMAGES)


def test_format_2_holds_the_whole_record(tmp_path):
    """sets/format_2.nc was written by these same calls. Never regenerate it."""
    given = Specimens(IMAGES, np.arange(6) + 7, {"conductivity_1": np.array([2.0, 3, 4, 5, 6, -1])})
    with open_label_set(tmp_path / "a.nc", SOLVER, IMAGES.shape, {}, list(given.inputs)) as writer:
        writer.fill(0, given, lambda count: None)
    values, by_pixel = SOLVER.with_derivatives(IMAGES[:5], inputs=given[:5].inputs)
    for file in (tmp_path / "a.nc", FIXTURES / "format_2.nc"):
        labels = read_label_set(file, SOLVER)
        assert labels.specimens.seeds.tolist() == [7, 8, 9, 10, 11]
        assert labels.specimens.inputs["conductivity_1"].tolist() == [2, 3, 4, 5, 6]
        assert np.allclose(labels.values, values)
        assert np.allclose(labels.derivatives, cell_sums(by_pixel, IMAGES[:5], 2))
        assert "conductivity" in read_table(file)[1][5]


def test_format_1_is_read_and_resumed(tmp_path):
    """The first release wrote these from IMAGES, and was stopped in the second after 4 labels."""
    built_in = read_label_set(FIXTURES / "format_1.nc", SOLVER)
    assert np.allclose(built_in.values, SOLVER(IMAGES))
    assert built_in.derivatives is None
    own = FunctionSimulator(runpy.run_path(str(FIXTURES / "format_1_own.py"))["noisy"], "k")
    path = Path(shutil.copy(FIXTURES / "format_1_own.nc", tmp_path))
    assert len(read_label_set(path, own)) == 4
    assert np.array_equal(label(own, IMAGES, path).values, label(own, IMAGES).values)
    assert len(read_label_set(path, own)) == 6
    with pytest.raises(InputError, match="keep-labels"):
        read_label_set(path, FunctionSimulator(lambda image: 1, "k"))


class Counter:
    names = outputs = ("value",)

    def __init__(self, values, stop_at):
        self._values, self._stop_at, self._calls = values, stop_at, []

    def __call__(self, images, seeds):
        if (index := int(images.flat[0])) == self._stop_at:
            raise RunError("stopped")
        self._calls.append(index)
        return [[self._values[index]]]


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.floats(), min_size=2, max_size=7), st.integers(1, 6), st.sampled_from([2, 3]))
def test_a_resumed_set_keeps_every_finite_label_exactly(tmp_path_factory, values, stop_at, ndim):
    values = np.array([1.0, *values])
    images = np.multiply.outer(np.arange(len(values)), np.ones([2] * ndim)).astype(np.uint8)
    path, good = tmp_path_factory.mktemp("set") / "set.h5", np.isfinite(values)

    def fill(simulator):
        with open_label_set(path, simulator, images.shape, {}, **KEPT) as writer:
            writer.fill(0, specimens(images), lambda count: None)

    with pytest.raises(RunError):
        fill(Counter(values, stop_at % (len(values) - 1) + 1))
    resumed = Counter(values, None)
    first = read_label_set(path, resumed, keep_labels=True).specimens.microstructures
    kept = set(first.reshape(-1, 2**ndim)[:, 0])
    fill(resumed)
    assert set(resumed._calls) == set(range(len(values))) - kept
    stored = read_label_set(path, resumed)
    assert np.array_equal(stored.specimens.microstructures, images[good])
    assert np.array_equal(stored.values[:, 0], values[good])
