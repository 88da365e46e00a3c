"""A costly simulator is learnt through a cheap one."""

import json
from dataclasses import replace

import numpy as np
import pyro
import pyro.distributions as dist
import pytest

import smo_pyro as smo

pytestmark = pytest.mark.usefixtures("in_process", "no_report")
PROCESS = smo.SpectralProcess((16, 16), max_wavenumber=16, modes=6, basis=3)
COSTLY = smo.Homogenizer([smo.Thermal([1, 20])])
BRIEF = {"surrogate": {"steps": 3}, "inference": {"steps": 3, "starts": 1}}


def study(**changes):
    budget = {"labels": 16, "verify": 16, "cheap": 32}
    plain = smo.Study(PROCESS, COSTLY, smo.Box({"a11": (4, 8)}), budget=budget, **BRIEF)
    return plain.replace(**changes)


def corners(image):
    """Nothing that a helper measures."""
    return (image[1:, 1:] > image[:-1, :-1]).mean() + 0.1 * (image[:, 3:] * image[:, :-3]).mean()


def error_of(result):
    errors = result.after.properties - result.predicted_mean
    return np.sqrt((errors**2).mean()) / result.after.properties.std()


def test_helpers_teach_more_than_the_labels_alone():
    alone = study(budget={"verify": 256}, surrogate={"steps": 150, "derivatives": False})
    helped, alone = smo.run(alone), smo.run(alone.replace(surrogate={"helpers": False}))
    assert error_of(helped) < 0.75 * error_of(alone)
    assert 0.75 < helped.coverage()["a11"] <= 1
    assert (helped.labels_used, helped.cheap_solves) == (16, {"helpers": 512})
    assert not alone.cheap_solves


def test_a_cheap_function_in_other_units_teaches_and_narrows_the_score():
    pieces = {
        "simulator": smo.FunctionSimulator(lambda x: 3e9 * corners(x) ** 2, ("strength",)),
        "cheap": smo.FunctionSimulator(lambda x: 1e-6 * corners(x), ("corners",)),
        "objective": smo.Box({"strength": (8e7, np.inf)}),
        "budget": {"verify": 64, "cheap": 256},
    }
    result = smo.run(study(**pieces, surrogate={"steps": 200, "helpers": False}))
    assert error_of(result) < 0.6
    assert result.cheap_solves == {"cheap": 256, "verification": 64 + 1024}
    plain = smo.verify(result, 64, seed=0)
    assert result.score.high - result.score.low < 0.6 * (plain.high - plain.low)
    assert result.score.low < smo.verify(result, 2048, seed=0).value < result.score.high


def test_a_finer_mesh_learns_from_the_coarse_one():
    result = smo.run(study(simulator=COSTLY.refined(2)))
    assert result.cheap_solves["cheap"] == 32
    assert "cheap: a11" in result.surrogate.layout.cheap


def test_a_resumed_run_repeats_one_cheap_solve_and_a_changed_one_is_refused(tmp_path):
    def counted(image):
        with (tmp_path / "calls").open("a") as file:
            file.write(".")
        return image.mean()

    given = study(cheap=smo.FunctionSimulator(counted, ("mean",)))
    (tmp_path / "calls").touch()
    first = smo.run(given, tmp_path / "run")
    calls = len((tmp_path / "calls").read_text())
    assert calls == 32 + 16 + 128 == sum(first.cheap_solves.values()) - 512
    (tmp_path / "run/rounds/000.npz").unlink()
    again = smo.run(given, tmp_path / "run", keep_labels=True)
    assert (again.phi.tolist(), again.score) == (first.phi.tolist(), first.score)
    assert len((tmp_path / "calls").read_text()) == calls + 1
    stored = json.loads((tmp_path / "run/result.json").read_text())
    assert stored["cheap_solves"] == first.cheap_solves
    with pytest.raises(smo.InputError, match=r"cheap.*start_from"):
        smo.run(study(cheap=COSTLY), tmp_path / "run")


def test_a_cheap_simulator_gets_only_the_inputs_that_it_knows():
    def model(process, surrogate, utility):
        phi = pyro.param("phi", process.initial_phi.clone)
        x = process.microstructure(phi, pyro.sample("psi", process.noise))
        k = pyro.sample("k", dist.LogNormal(3.0, 0.3))
        kappa = pyro.sample("kappa", surrogate(x, conductivity_1=k))
        pyro.factor("utility", utility.log_value(kappa))

    def knows(image, conductivity_1):
        return conductivity_1 * image.mean()

    for function in (knows, lambda image: image.mean()):
        result = smo.run(study(model=model, cheap=smo.FunctionSimulator(function, ("guess",))))
        assert result.cheap_solves["cheap"] == 32


def test_a_saved_surrogate_predicts_alike_and_trains_further(tmp_path):
    result = smo.run(study(), tmp_path / "run")
    result.surrogate.save(tmp_path / "saved.npz")
    loaded, images = smo.load_surrogate(tmp_path / "saved.npz"), result.after.microstructures
    assert np.allclose(loaded(images).stddev, result.predicted_std[: len(images)], rtol=1e-4)
    further = smo.run(study(surrogate={"network": loaded}), seed=1)
    assert not further.cheap_solves
    assert len(further.surrogate.seen) > 16


def never(image):
    raise AssertionError("a label was bought")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cheap": np.mean}, "FunctionSimulator"),
        ({"cheap": smo.ExternalSimulator(["a"])}, "outside"),
        ({"cheap": COSTLY, "surrogate": "paper"}, "default network"),
        ({"cheap": replace(COSTLY, ndim=3)}, "cheap has ndim = 3"),
        ({"simulator": replace(COSTLY, ndim=3)}, "the physics has ndim = 3"),
        ({"cheap": smo.FunctionSimulator(lambda x: [1, 2], ("a",))}, "cheap: .*one number"),
        ({"cheap": smo.FunctionSimulator(lambda x: None, ("a",))}, "cheap: .*failed"),
    ],
)
def test_what_cannot_work_is_refused_before_any_label(changes, message):
    with pytest.raises((smo.InputError, smo.RunError), match=message):
        smo.run(study(**{"simulator": smo.FunctionSimulator(never, ("a11",))} | changes))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[cheap.thermal]\nconductivty = [1, 2]", r"cheap\.thermal.*conductivity"),
        ("[cheap]\nexternal = true\nnames = ['a']", r"cheap\.external"),
        ("[cheap]\ncommand = ['true']", r"cheap\.names"),
    ],
)
def test_the_table_names_its_own_keys(table, message, tmp_path):
    physics = "[physics.thermal]\nconductivity = [1, 9]\n[objective.box]\na11 = [2, 4]\n"
    (tmp_path / "study.toml").write_text(f"[process]\n{physics}{table}\n")
    with pytest.raises(smo.InputError, match=message):
        smo.load_study(tmp_path / "study.toml")


def test_failed_cheap_solves_are_named_so_and_cost_no_label(caplog):
    def flaky(image, rng):
        return None if rng.random() < 0.2 else image.mean()

    result = smo.run(study(cheap=smo.FunctionSimulator(flaky, ("mean",))))
    assert "of 32 cheap solves failed" in caplog.text
    assert (len(result.labelled), result.score.failed) == (16, 0)
