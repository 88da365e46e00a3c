"""format_2/ is a run that `ask` began from format_1/, less its pictures. Never regenerate it."""

import json
import shutil
from pathlib import Path

import pytest

import smo_pyro as smo

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
FIXTURE = Path(__file__).with_name("format_2")


def test_it_opens_whole():
    stored = json.loads((FIXTURE / "run/result.json").read_text())
    assert smo.open_run(FIXTURE / "run").summary() | {"format": 2} == stored
    assert smo.status(FIXTURE / "run").score == stored["score"]["value"]


def test_it_extends_with_all_its_labels(tmp_path):
    folder = shutil.copytree(FIXTURE / "run", tmp_path / "run")
    stored = (folder / "labels.jsonl").read_text()
    result = smo.run(smo.load_study(FIXTURE / "study.toml").replace(budget=32), folder)
    assert (result.labels_used, len(result.labelled)) == (32, 48)
    assert (folder / "labels.jsonl").read_text().startswith(stored)
