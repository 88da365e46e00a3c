import h5py
import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from smo_pyro import FunctionSimulator, Homogenizer, InputError, RunError, Thermal
from smo_pyro.api.label import label
from smo_pyro.labels.label_set import open_label_set, read_label_set

IMAGES = np.random.default_rng(0).integers(2, size=(6, 4, 5), dtype=np.uint8)
SOLVER = Homogenizer([Thermal([1, 10])], {"k": "a11"})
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
    images, values = read_label_set(path, other)
    assert np.array_equal(images, IMAGES)
    assert np.array_equal(values, other(IMAGES))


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
    assert np.array_equal(read_label_set(path, SOLVER)[0], np.delete(IMAGES, 2, axis=0))
    assert "set.nc: 1 labels are damaged" in caplog.text
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"set\.nc is damaged"):
        read_label_set(path, SOLVER)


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
        with open_label_set(path, simulator, images.shape, {}) as writer:
            writer.fill(0, images, np.arange(len(images)), lambda count: None)

    with pytest.raises(RunError):
        fill(Counter(values, stop_at % (len(values) - 1) + 1))
    resumed = Counter(values, None)
    kept = set(read_label_set(path, resumed)[0].reshape(-1, 2**ndim)[:, 0])
    fill(resumed)
    assert set(resumed._calls) == set(range(len(values))) - kept
    stored_images, stored_values = read_label_set(path, resumed)
    assert np.array_equal(stored_images, images[good])
    assert np.array_equal(stored_values[:, 0], values[good])
