"""Extending, refusing and mending run folders."""

import errno
import fcntl
import json
import os
import shutil

import numpy as np
import pytest
from toys import BOX, LearntSurrogate, coin_study, row_means

import smo_pyro as smo
from smo_pyro.support.journal import sealed, unsealed

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
SOLVED = []


def counted(image):
    SOLVED.append(image)
    return row_means(image)


def study(**changes):
    return coin_study(
        simulator=smo.FunctionSimulator(counted, ("top", "bottom")),
        surrogate=LearntSurrogate(),
        inference={"steps": 10},
        budget={"labels": 32, "verify": 16, "initial": 16, "per_round": 16},
    ).replace(**changes)


def summary(folder):
    return json.loads((folder / "result.json").read_text())


@pytest.fixture
def finished(tmp_path):
    smo.run(study(), tmp_path / "run")
    SOLVED.clear()
    return tmp_path / "run"


def test_a_larger_budget_extends_a_run_to_what_it_would_have_been(finished, tmp_path):
    smo.run(study(budget=48), finished)
    assert len(SOLVED) == 1 + 16 + 16  # one stored label is checked
    smo.run(study(budget=48), tmp_path / "direct")
    assert summary(finished) == summary(tmp_path / "direct")


def test_a_surrogate_with_other_starting_weights_still_resumes(finished):
    network, before = LearntSurrogate(), summary(finished)
    network.gain.data += 0.1
    smo.run(study(surrogate=network), finished)
    assert len(SOLVED) == 1
    assert summary(finished) == before


def test_a_stored_run_opens_with_its_design_and_surrogate(finished):
    result = smo.open_run(finished, study())
    assert result.summary().items() <= summary(finished).items()
    predicted = result.surrogate(result.after.microstructures).mean
    assert np.allclose(predicted, result.predicted_mean[: len(predicted)])
    with pytest.raises(smo.InputError, match="built in Python"):
        smo.sample(finished, 1)


def test_any_other_change_is_refused_by_its_key(finished):
    changes = {
        "objective.box.top": {"objective": smo.Box(BOX | {"top": (0.5, 0.6)})},
        "names": {"objective": smo.Box(dict(reversed(BOX.items())))},
        "budget.labels": {"budget": 16},
        "inference.steps": {"inference": {"steps": 11}},
        "physics.function": {"simulator": smo.FunctionSimulator(row_means, tuple(BOX))},
        "guide": {"guide": "prior"},
    }
    before = (finished / "run.json").read_bytes()
    for key, change in changes.items():
        with pytest.raises(smo.InputError, match=key):
            smo.run(study(**change), finished)
    with pytest.raises(smo.InputError, match="seed was 0"):
        smo.run(study(), finished, seed=1)
    assert (finished / "run.json").read_bytes() == before


def test_foreign_busy_and_newer_folders_are_refused(finished, tmp_path):
    with pytest.raises(smo.InputError, match=r"other files \(run\)"):
        smo.run(study(), tmp_path)
    assert list(tmp_path.iterdir()) == [finished]
    with (
        (finished / ".lock").open() as lock,
        pytest.raises(smo.InputError, match="another process"),
    ):
        fcntl.flock(lock, fcntl.LOCK_EX)
        smo.run(study(), finished)
    manifest = unsealed((finished / "run.json").read_bytes())
    (finished / "run.json").write_text(sealed(manifest | {"format": 99}))
    with pytest.raises(smo.InputError, match="format 99"):
        smo.open_run(finished)


def test_each_damaged_file_is_named_and_costs_no_intact_label(finished, tmp_path, caplog):
    names = ["run.json", "labels.jsonl", "verification.jsonl", "batches/001.npz", "rounds/000.npz"]
    for index, name in enumerate(names):
        copy = shutil.copytree(finished, tmp_path / str(index))
        data = bytearray((copy / name).read_bytes())
        data[100] ^= 1  # within the first line or array
        (copy / name).write_bytes(data)
        SOLVED.clear()
        smo.run(study(), copy)
        assert f"{name} is damaged" in caplog.text
        assert len(SOLVED) == 1 + name.endswith(".jsonl")
        assert summary(copy) == summary(finished)


@pytest.mark.parametrize("writes", [1, 5, 9, 14])
def test_a_run_resumes_after_a_full_disk(finished, tmp_path, monkeypatch, writes):
    room = iter(range(writes))

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fsync)
        smo.run(study(), tmp_path / "full")
    smo.run(study(), tmp_path / "full")
    assert summary(tmp_path / "full") == summary(finished)
