"""examples/cathode, at a tiny size. benchmarks/cathode.py runs it whole."""

import importlib
import importlib.util
import os

import pytest
from toys import ROOT

import smo_pyro as smo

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
QUICK_CELL = """
def discharge(values):
    return 100 / values["Positive electrode tortuosity factor (electrolyte)"]
"""


@pytest.fixture
def design(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/cathode")
    return importlib.import_module("design")


def test_a_design_ends_in_parameters_that_pybamm_discharges(design, tmp_path, monkeypatch):
    def fit(images, file, **options):
        file.write_text(file.read_text() + TWIN)
        cell = file.with_name("cell.py")
        cell.write_text(cell.read_text() + QUICK_CELL)

    monkeypatch.setattr(smo, "fit", fit)
    study = design.fit_twin(design.made_up_sections(2, 32), tmp_path).replace(
        budget={"labels": 16, "initial": 16, "verify": 16, "before": 0},
        surrogate={"steps": 3},
        inference={"steps": 3},
    )
    assert list(study.settings) == ["volume_fraction", "size"]
    result = smo.run(study)
    design.write_parameters(result, tmp_path / "pybamm.json")
    written = design.cell.pybamm.ParameterValues.from_json(tmp_path / "pybamm.json")
    porosity = 1 - 0.08 - result.parameters["volume_fraction"]
    assert written["Positive electrode porosity"] == pytest.approx(porosity, abs=0.01)
    means = {name: values.mean() for name, values in result.after.solved.items()}
    assert design.cell.discharge(written) == pytest.approx(design.cell.energy(**means), rel=1e-4)


def test_the_cell_gives_less_than_it_holds_and_far_less_through_tortuous_pores(design):
    direct, tortuous = (design.cell.energy(0.45, 0.47, 0.4, factor) for factor in (1.5, 8))
    held = 0.47 * 43.6 * 26.8 * 4.2 * 100 / 175  # mol/L, Ah/mol, volts, and the cathode's share
    assert 0.5 * held < direct < held and tortuous < direct / 2
    assert os.environ["PYBAMM_DISABLE_TELEMETRY"] == "true"
    assert design.cell.pybamm.config.check_opt_out()
