"""Designs of processes that have no gradient, where the best settings are known exactly."""

import json
from pathlib import Path

import numpy as np
import pyro
import pytest
import torch
from toys import BOX, PIXELS, Coins, coin_study, exact_probability, exact_surrogate, row_means

import smo_pyro as smo
from smo_pyro.design.by_settings.model import EmulatedModel
from smo_pyro.support.errors import InputError, RunError

SETTINGS = {"top": (0, 1), "bottom": (0, 1), "coin": ["bent", "fair"]}
QUICK = {
    "surrogate": {"network": exact_surrogate, "steps": 1},
    "inference": {"steps": 10, "starts": 2},
}


def tossed(settings, rng):
    with Path("calls.txt").open("a") as file:
        file.write(".")
    if settings["top"] > 0.9:
        raise OverflowError("too hot")
    chances = [settings["top"], settings["bottom"] if settings["coin"] == "fair" else 0.9]
    return rng.random((2, PIXELS)) < np.array(chances)[:, None]


def study_of(function=tossed, **changes):
    process = smo.FunctionProcess(function, SETTINGS)
    simulator = smo.FunctionSimulator(row_means, ("top", "bottom"))
    budget = {"labels": 32, "process_calls": 128, "verify": 16}
    return smo.Study(process, simulator, smo.Box(BOX), budget=budget, **QUICK).replace(**changes)


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SMO_PYRO_WORKERS", "1")
    (tmp_path / "calls.txt").touch()
    return lambda: len((tmp_path / "calls.txt").read_text())


def test_a_run_finds_the_settings_within_its_calls_and_repeats_none(tmp_path, calls, monkeypatch):
    monkeypatch.setattr("smo_pyro.report.write_outputs", lambda *_: None)
    result = smo.run(study_of(), "run")
    found = result.parameters
    phi = torch.special.ndtri(torch.tensor([found["top"], found["bottom"]]))
    assert found["coin"] == "fair" and exact_probability(phi) > 0.68  # the best is 0.79
    assert result.believed == pytest.approx(exact_probability(phi), abs=0.15)  # from 128 calls
    assert result.windows["coin"].within == ["fair"]
    used = json.loads((tmp_path / "run/result.json").read_text())["process_calls"]
    assert (used["design"], used["verification"], calls()) == (128, 16, 144)
    assert used["design_failed"] > 0

    (tmp_path / "run/batches/001.npz").unlink()
    again = smo.run(study_of(), "run")
    assert smo.open_run("run", study_of()).parameters == again.parameters == found
    assert calls() == 144


def test_a_process_that_always_fails_stops_the_run_at_once():
    with pytest.raises(RunError, match=r"starting settings.*ZeroDivisionError"):
        smo.run(study_of(lambda settings, rng: 1 / 0))


def test_failed_draws_are_replaced_and_counted():
    def flaky(settings, rng):
        return np.ones((2, 2)) if rng.random() < 0.5 else None

    process = smo.FunctionProcess(flaky, SETTINGS, shape=(2, 2))
    forward = study_of(process=process).forward_model()
    torch.manual_seed(0)
    draws = forward.draw(forward.initial, 50)
    assert draws.microstructures.sum() == 200 and len(draws.sites["psi"]) == 50
    assert draws.calls - draws.failed == 50 and draws.failed > 25


def test_a_model_that_reads_microstructures_is_refused_before_any_call(calls):
    def model(process, surrogate, utility):
        phi = pyro.param("phi", process.initial_phi)
        image = process.microstructure(phi, pyro.sample("psi", process.noise))
        kappa = pyro.sample("kappa", surrogate(image))
        pyro.factor("utility", utility.log_value(kappa) - image.mean((-2, -1)))

    with pytest.raises(InputError, match="may only hand each microstructure to the surrogate"):
        smo.run(study_of(model=model))
    assert calls() == 0


def test_a_torch_process_that_gives_no_gradient_is_designed_too():
    class Detached(Coins):
        def microstructure(self, phi, psi):
            return super().microstructure(phi.detach(), psi)

    study = coin_study(process=Detached(), budget={"labels": 16, "verify": 16}, **QUICK)
    assert isinstance(study.forward_model(), EmulatedModel)
    assert exact_probability(smo.run(study).phi) > 0.6
