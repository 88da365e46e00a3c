"""A new objective is one file, miss.py, and one entry in the registry."""

from pathlib import Path

import pytest

import smo_pyro as smo
from smo_pyro.objectives.registry import REGISTERED
from smo_pyro.report.goal import Goal
from smo_pyro.run_folder.folder import read_result

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
STUDY = """
[process]
kind = "particles"
shape = [16, 16]
size = 2.0
volume_fraction = [0.05, 0.5]
[physics]
function = "share.py:share"
[objective.miss]
name = "share"
value = 0.2
[budget]
labels = 16
verify = 16
[surrogate]
network = "share.py:surrogate"
[inference]
starts = 1
steps = 20
particles = 4
"""
SHARE = """
import pyro.distributions as dist

def share(image):
    return image.mean()

def surrogate(images):
    return dist.Normal(images.mean((-2, -1))[..., None], 0.005).to_event(1)
"""


@pytest.fixture
def study_file(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    monkeypatch.setitem(REGISTERED, "miss", "miss:Miss")
    (tmp_path / "share.py").write_text(SHARE)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


def test_it_is_read_searched_scored_stored_and_reported(study_file, tmp_path):
    result = smo.run(smo.load_study(study_file), tmp_path / "run")
    assert result.after.properties.mean() == pytest.approx(0.2, abs=0.04)
    assert (result.score.kind, result.score.sign) == ("miss", -1)
    stored = read_result(tmp_path / "run")
    assert stored.score == result.score
    assert Goal.of(stored).in_words("share", 0) == "near 0.2"


def test_its_keys_are_checked_like_any_others(study_file):
    study_file.write_text(STUDY.replace("value =", "valeu ="))
    with pytest.raises(smo.InputError, match=r"objective\.miss.*did you mean 'value'"):
        smo.load_study(study_file)
    study_file.write_text(STUDY.replace("[objective.miss]", "[objective.mis]"))
    with pytest.raises(smo.InputError, match="did you mean 'miss'"):
        smo.load_study(study_file)
