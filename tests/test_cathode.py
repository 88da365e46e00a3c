"""The steps of examples/cathode. Its fit and its search take minutes: see benchmarks/cathode.py."""

import importlib
import importlib.util
import os
from types import SimpleNamespace

import numpy as np
import pytest
from toys import ROOT

import smo_pyro as smo
from smo_pyro.scoring.result import Cloud

pytestmark = [
    pytest.mark.usefixtures("in_process"),
    # Only cell.py may import PyBaMM, since it first turns the telemetry off.
    pytest.mark.skipif(not importlib.util.find_spec("pybamm"), reason="needs the extra `battery`"),
]
TWIN = """
[process]
kind = "packing"
shape = [10, 10, 10]
volume_fraction = [0.4, 0.6]
size = [4, 6]
stretch_z = [0.8, 1.2]
binder_fraction = 0.08
overlap = 0.3
start = { volume_fraction = 0.5, size = 5, stretch_z = 1 }
"""


@pytest.fixture
def design(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/cathode")
    return importlib.import_module("design")


def test_the_twin_is_scored_by_pybamm_in_porosity_and_size_alone(design, tmp_path, monkeypatch):
    def fit(images, file, **options):
        assert set(images.flat) == {0, 1, 2}
        file.write_text(file.read_text() + TWIN)

    monkeypatch.setattr(smo, "fit", fit)
    study = design.fit_twin(design.made_up_sections(2, 32), tmp_path)
    assert list(study.settings) == ["volume_fraction", "size"]
    assert study.settings["volume_fraction"].low == pytest.approx(1 - 0.55 - 0.08)
    assert study.naming.heading("energy") == "energy (Wh/L)"
    assert 100 < smo.verify(study, 2, seed=0).value < 1400


def test_pybamm_reads_the_parameters_that_are_written(design, tmp_path):
    means = {"fraction_0": 0.45, "fraction_1": 0.47, "area_1": 0.4, "tortuosity_z": 2.0}
    solved = {name: mean + np.array([-0.01, 0.01]) for name, mean in means.items()}
    design.write_parameters(SimpleNamespace(after=Cloud(None, None, solved)), tmp_path / "p.json")
    written = design.cell.pybamm.ParameterValues.from_json(tmp_path / "p.json")
    assert written["Positive particle radius [m]"] == pytest.approx(3e-6 * 0.47 / 0.4)
    assert design.cell.discharge(written) == pytest.approx(design.cell.energy(**means), rel=1e-4)


def test_the_cell_gives_less_than_it_holds_and_far_less_through_tortuous_pores(design):
    direct, tortuous = (design.cell.energy(0.45, 0.47, 0.4, factor) for factor in (1.5, 8))
    held = 0.47 * 43.6 * 26.8 * 4.2 * 100 / 175  # mol/L, Ah/mol, volts, and the cathode's share
    assert 0.5 * held < direct < held and tortuous < direct / 2
    assert os.environ["PYBAMM_DISABLE_TELEMETRY"] == "true"
    assert design.cell.pybamm.config.check_opt_out()
