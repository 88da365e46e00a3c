"""format_3/ holds a run with units and named settings, less its pictures. Never regenerate it."""

import json
import shutil
from pathlib import Path

import pytest

import smo_pyro as smo

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
FIXTURE = Path(__file__).with_name("format_3")


def test_it_opens_whole():
    stored = json.loads((FIXTURE / "run/result.json").read_text())
    result = smo.open_run(FIXTURE / "run")
    assert json.loads(json.dumps(result.summary())) | {"format": 3} == stored
    predicted = result.surrogate(result.after.microstructures)
    assert predicted.mean.numpy() == pytest.approx(result.predicted_mean[:8], rel=1e-4)


def test_it_extends_with_all_its_labels(tmp_path):
    folder = shutil.copytree(FIXTURE / "run", tmp_path / "run")
    stored = (folder / "labels.jsonl").read_text()
    result = smo.run(smo.load_study(FIXTURE / "study.toml").replace(budget=24), folder)
    assert result.labels_used == 24
    assert (folder / "labels.jsonl").read_text().startswith(stored)


def test_an_option_that_it_left_out_cannot_be_changed(tmp_path):
    folder = shutil.copytree(FIXTURE / "run", tmp_path / "run")
    study = smo.load_study(FIXTURE / "study.toml").replace(inference={"particles": 5})
    with pytest.raises(smo.InputError, match="particles"):
        smo.run(study, folder)
