"""A run's own files are not replaced by other outputs, and a lost one is not passed over."""

import numpy as np
import pytest

from smo_pyro import InputError
from smo_pyro.run_folder import outside, surrogates
from smo_pyro.support.files import prepare_output


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()


@pytest.mark.parametrize("name", ["result.npz", "run.json", "draws.nc", "rounds/007.npz"])
def test_no_output_takes_the_place_of_a_runs_file(tmp_path, name):
    prepare_output(tmp_path / name)
    touch(tmp_path, "run.json")
    (tmp_path / "link.npz").symlink_to(name)
    for path in (tmp_path / name, tmp_path / "link.npz"):
        with pytest.raises(InputError, match="files of the run"):
            prepare_output(path)
    prepare_output(tmp_path / "surrogate.npz")


def test_only_the_last_rounds_surrogate_stands_for_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(surrogates, "read_manifest", lambda path: None)
    monkeypatch.setattr(surrogates, "read_surrogate", lambda path: {"surrogate": path.name})
    touch(tmp_path, "rounds/000.npz", "rounds/002.npz", "batches/003.npz")
    assert surrogates.surrogate_record_in(tmp_path) == "002.npz"
    touch(tmp_path, "verified/003.npz")
    with pytest.raises(InputError, match=r"003\.npz is missing"):
        surrogates.surrogate_record_in(tmp_path)


def test_a_damaged_pending_image_is_written_again(tmp_path):
    images = np.eye(4, dtype=np.uint8)[None]
    pending = outside.Pending(("t000-0000-abcdef",), ("k",), images, np.zeros(1, int), {})
    touch(tmp_path, "pending/t000-0000-abcdef.npy")
    outside._write_pending(tmp_path, pending)
    np.testing.assert_array_equal(np.load(tmp_path / "pending/t000-0000-abcdef.npy"), images[0])
