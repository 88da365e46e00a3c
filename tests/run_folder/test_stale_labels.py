import dataclasses
import json
import logging
import os
import types

import pytest
import torch
from toys import BOX, coin_study

import smo_pyro as smo
from smo_pyro.identity.changes import changes
from smo_pyro.identity.description import describe
from smo_pyro.run_folder.fingerprint import check_same_study, fingerprint
from smo_pyro.run_folder.manifest import FORMAT, Manifest

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
SOLVED = []


def study(factor=1.0, note="", **changed):
    settings = types.SimpleNamespace(factor=factor, note=note)

    def solve(image):
        SOLVED.append(settings.note)
        return settings.factor * float(os.environ.get("UNSEEN", 1)) * image.mean(-1)

    simulator = smo.FunctionSimulator(solve, tuple(BOX))
    small = coin_study(simulator=simulator, budget={"verify": 16}, inference={"steps": 2})
    return small.replace(**changed)


def check(before, after, **options):
    stored = Manifest(FORMAT, 0, json.loads(json.dumps(fingerprint(before))), None)
    check_same_study("run", stored, after, 0, **options)


@pytest.mark.parametrize(
    "make", [smo.run, lambda study, out, **more: smo.make_label_set(study, 16, out, **more)]
)
def test_resuming_and_reuse_refuse_stale_labels(make, tmp_path, monkeypatch, caplog):
    out = tmp_path / ("run" if make is smo.run else "set.nc")
    reuse = {"labels": 0, "start_from": [out]}
    make(study(), out)
    with pytest.raises(smo.InputError, match=r"settings\.factor has changed.*--keep-labels"):
        make(study(2.0), out)
    with pytest.raises(smo.InputError, match=r"settings\.factor has changed"):
        smo.run(study(2.0, budget=reuse))
    with pytest.raises(smo.InputError, match="are stale"):
        make(study(2.0), out, keep_labels=True)
    SOLVED.clear()
    with caplog.at_level(logging.INFO, "smo_pyro"):
        make(study(), out)  # the false claim left no trace
    assert "Solved one stored label" in caplog.text
    make(study(note="harmless"), out, keep_labels=True)
    make(study(note="harmless"), out)
    assert len(SOLVED) == 3
    monkeypatch.setenv("UNSEEN", "1.5")
    with pytest.raises(smo.InputError, match="are stale"):
        make(study(note="harmless"), out)
    with pytest.raises(smo.InputError, match="are stale"):
        smo.run(study(note="harmless", budget=reuse))
    SOLVED.clear()
    make(study(note="harmless", budget={"recheck": False}), out)
    smo.ask(study(note="harmless", budget=reuse), tmp_path / "asked")
    assert not SOLVED


def test_nobody_can_vouch_for_settings_or_built_in_pieces():
    def thermal(k):
        return smo.Homogenizer([smo.Thermal([1, k])], {"top": "a11", "bottom": "a22"})

    for before, after in (
        (study(), study(inference={"steps": 3})),
        (study(), study(simulator=thermal(2))),
        (study(simulator=thermal(2)), study()),
        (study(simulator=thermal(2)), study(simulator=thermal(3))),
        (study(), study(model=lambda process, surrogate, utility: None)),
    ):
        with pytest.raises(smo.InputError, match=r"another folder( and .*start_from)?$"):
            check(before, after, keep_labels=True)


def test_a_utilitys_weights_count():
    def utility(weight):
        layer = torch.nn.Linear(2, 1, bias=False)
        layer.weight.data[:] = weight
        return study(objective=lambda kappa: layer(kappa.float()).exp()[..., 0])

    check(utility(1), utility(1))
    check(utility(1), utility(2), keep_labels=True)
    with pytest.raises(smo.InputError, match="layer has changed"):
        check(utility(1), utility(2))


def test_a_target_counts_by_its_parameters_and_not_by_its_samples():
    def aimed(spread):
        target = torch.distributions.LogNormal(torch.zeros(2), spread)
        return study(objective=smo.Density(target, tuple(BOX)))

    elsewhere = aimed(0.1)
    elsewhere.objective.reference *= 1 + 1e-7
    elsewhere.objective.samples *= 1 + 1e-6
    check(aimed(0.1), elsewhere)
    with pytest.raises(smo.InputError, match=r"density\.target"):
        check(aimed(0.1), aimed(0.2), keep_labels=True)


def test_a_field_that_was_not_stored_must_be_at_its_default():
    process = smo.SpectralProcess((16, 16), max_wavenumber=10)
    for piece, field, other in (
        (process, "tilted", dataclasses.replace(process, tilted=True)),
        (smo.Budget(), "stop_below", smo.Budget(stop_below=0.1)),
        (smo.Target({"a": 1}), "tau", smo.Target({"a": 1}, tau=2)),
    ):
        stored = {key: value for key, value in describe(piece).items() if key != field}
        assert not list(changes(stored, describe(piece)))
        assert [change.key for change in changes(stored, describe(other))] == [field]


def test_a_run_opens_after_a_comment_in_its_file(tmp_path):
    (own := tmp_path / "own.py").write_text("def solve(image): return image.mean()")
    (tmp_path / "study.toml").write_text(
        "process = {shape = [8, 8], max_wavenumber = 8, modes = 4, basis = 2}\n"
        'physics = {function = "own.py:solve", names = ["k"]}\nobjective.box.k = [0.4, 0.6]\n'
        "budget = {labels = 16, verify = 16}\nsurrogate.steps = 2\n"
        "inference = {steps = 2, starts = 1}"
    )
    result = smo.run(tmp_path / "study.toml", tmp_path / "run")
    own.write_text("def solve(image):\n    # The fraction.\n    return image.mean()\n")
    assert smo.open_run(tmp_path / "run").score == result.score
