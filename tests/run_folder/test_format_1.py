"""format_1/ is a run folder of the first release, less its pictures. Never regenerate it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import smo_pyro as smo
from smo_pyro.run_folder.manifest import read_manifest

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
FIXTURE = Path(__file__).with_name("format_1")


def test_it_opens_whole():
    result = smo.open_run(FIXTURE / "run")
    assert result.summary().items() <= json.loads((FIXTURE / "run/result.json").read_text()).items()
    shown = result.after.microstructures
    assert np.allclose(result.surrogate(shown).mean, result.predicted_mean[: len(shown)], rtol=1e-4)
    solved = result.study.simulator(shown)[:, result.study.columns]
    assert np.allclose(solved, result.after.properties[: len(shown)], rtol=1e-9)
    assert smo.sample(FIXTURE / "run", 3).shape == (3, 8, 8)


def test_it_resumes_and_extends_without_solving_a_stored_label(tmp_path):
    folder = shutil.copytree(FIXTURE / "run", tmp_path / "run")
    (folder / "result.npz").unlink()
    stored, study = (folder / "labels.jsonl").read_text(), smo.load_study(FIXTURE / "study.toml")
    assert smo.run(study, folder).phi.tolist() == smo.open_run(FIXTURE / "run").phi.tolist()
    assert (folder / "labels.jsonl").read_text() == stored
    assert smo.run(study.replace(budget=32), folder).labels_used == 32
    extended = (folder / "labels.jsonl").read_text()
    assert extended.startswith(stored)
    assert extended.count('"values"') == 32


def test_a_run_with_the_spread_that_the_papers_preset_had_still_opens(tmp_path):
    folder = shutil.copytree(FIXTURE / "run", tmp_path / "run")
    manifest = read_manifest(folder)
    manifest.study["process"]["start_spread"] = [1.0, 1.0]
    manifest.write(folder)
    assert smo.open_run(folder).study.process.start_spread == (1, 6)
