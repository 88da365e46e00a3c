"""`label` on files as they come: their pixel sizes, and public scans with known answers."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from toys import ROOT

import smo_pyro as smo
from smo_pyro.cli import main

DATA = ROOT.parent / "shared/data"
FLOW = "[physics.flow]\nfluid = 0\n"
SLIT = np.repeat(np.uint8([0, 1]), 32).reshape(8, 8)
public = pytest.mark.skipif(not DATA.is_dir(), reason="needs the public data")


@pytest.fixture
def label(tmp_path, monkeypatch, capsys, in_process):
    monkeypatch.chdir(tmp_path)

    def label(study, *arguments):
        Path("study.toml").write_text(study)
        assert main(["label", "study.toml", *map(str, arguments), "--json"]) == 0
        output = capsys.readouterr()
        return json.loads(output.out), output.err

    return label


def test_each_file_has_its_own_pixel_size_unless_the_study_gives_one(label):
    np.save("bare.npy", SLIT)
    for size in (2, 4):
        notes = {"imagej": True, "resolution": (1 / size, 1 / size), "metadata": {"unit": "um"}}
        tifffile.imwrite(f"{size}.tif", SLIT, **notes)
    records, said = label(FLOW, "bare.npy", "2.tif", "4.tif")
    bare, *scaled = (record["K11"] for record in records)
    assert np.divide(scaled, bare) * 1e12 == pytest.approx([4, 16])
    assert "2.tif: using its pixel size of 2e-06 m" in said and "a pixel is 1 long" in said
    (record,), said = label("[physics]\npixel_size = 3.0\n" + FLOW, "2.tif")
    assert record["K11"] == pytest.approx(9 * bare)
    assert "the study's pixel_size of 3, not its 2e-06 m" in said


def test_an_array_takes_the_options_of_a_file(in_process):
    count = smo.FunctionSimulator(np.sum, ["sum"])
    assert smo.label(count, 1 + SLIT, crop="y=2:")["sum"] == 2 * 8 + 4 * 16
    assert smo.label(count, 255 * SLIT, phase_values=[255, 0], crop="y=2:")["sum"] == 16
    with pytest.raises(smo.InputError, match="did you mean 'phase_values'"):
        smo.label(count, SLIT, phases=[1, 0])


@public
def test_chfem_image(label):
    study = (
        "[physics.thermal]\nconductivity = [1, 10]\n[physics.elastic]\nyoungs_modulus = [1, 10]\n"
        "poisson_ratio = [0.3, 0.1]\n"
    )
    (record,), _ = label(study, DATA / "chfem/100x100.raw")
    found = [record[name] for name in ("a11", "C1111", "C1122", "C1212")]
    assert found == pytest.approx([1.175476, 1.510875, 0.63429, 0.444851], rel=2e-5)


@public
@pytest.mark.parametrize(
    ("name", "reading"),
    [
        ("chfem/ggg40_100.raw", "100 x 100 x 100; value 87 is phase 0"),
        ("electrode/electrode.tiff", "256 x 256 x 256; value 0 is phase 0 (45.0%); value 85 is"),
    ],
)
def test_public_volumes_need_no_options(label, name, reading):
    Path("own.py").write_text("def solve(image): return image.mean()")
    _, said = label('[physics]\nndim = 3\nfunction = "own.py:solve"\nnames = "a"', DATA / name)
    assert reading in said and "warning" not in said


def test_an_own_simulator_takes_the_number_of_phases_from_the_process(label):
    Path("third.py").write_text("def solve(image): return (image == 2).mean()")
    physics = '[physics]\nfunction = "third.py:solve"\nnames = "third"\n'
    np.save("all.npy", np.arange(64).reshape(8, 8) % 3)
    np.save("lacking.npy", 2 * SLIT)
    (record,), _ = label("[process]\nvolume_fraction = [0.5, 0.3, 0.2]\n" + physics, "lacking.npy")
    assert record["third"] == 0.5
    _, said = label(physics, "all.npy", "lacking.npy")
    assert "value 2 is phase 2 in all.npy, but phase 1 in lacking.npy" in said
