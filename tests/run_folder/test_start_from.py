import shutil
from pathlib import Path

import numpy as np
import pytest

import smo_pyro as smo
from smo_pyro.labels.derivatives import cell_sums

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
FORMAT_1 = Path(__file__).with_name("format_1")


def study(sources, conductivity=5.0):
    return smo.load_study(FORMAT_1 / "study.toml").replace(
        simulator=smo.Homogenizer([smo.Thermal([1.0, conductivity])], {"twice": "2 * a22"}),
        objective=smo.Maximize("twice"),
        budget={"labels": 0, "start_from": sources},
        inference={"steps": 2, "starts": 1},
        surrogate={"steps": 2},
    )


def test_labels_pass_from_run_to_run_with_their_derivatives(tmp_path):
    first = shutil.copytree(FORMAT_1 / "run", tmp_path / "first")
    second = smo.run(study([first]), tmp_path / "second")
    shutil.rmtree(first)
    assert smo.run(study([first]), tmp_path / "second").summary() == second.summary()
    third = smo.run(study([tmp_path / "second", second]))  # the same labels twice count once
    assert (third.labels_used, len(third.labelled)) == (0, 16)
    images = third.labels.specimens.microstructures
    values, by_pixel = third.study.simulator.with_derivatives(images)
    assert np.allclose(third.labelled[:, 0], 2 * values[:, 2])
    # Format 1 kept a11 and a22 only.
    assert np.allclose(third.labels.derivatives[:, ::2], cell_sums(by_pixel, images, 2)[:, ::2])
    assert np.isnan(third.labels.derivatives[:, 1]).all()


def test_other_physics_is_refused_before_a_folder_is_made(tmp_path):
    with pytest.raises(smo.InputError, match=r"other physics.*conductivity"):
        smo.run(study([FORMAT_1 / "run"], conductivity=6.0), tmp_path / "run")
    assert not (tmp_path / "run").exists()
