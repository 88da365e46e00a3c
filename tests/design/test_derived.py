"""Properties of properties, through the search, the stores and the study file."""

import json
import sys

import numpy as np
import pytest
import torch

import smo_pyro as smo
from smo_pyro.process.numbers import SettingNumbers

QUICK = {
    "budget": {"labels": 32, "verify": 16},
    "surrogate": {"helpers": False},
    "inference": {"starts": 1, "steps": 40},
}
GEOMETRY = smo.Homogenizer([smo.Geometry()])


def particles():
    return smo.ParticleProcess((16, 16), volume_fraction=(0.2, 0.7), size=(3, 8))


def cell(fraction_1, size):
    """Best at a fraction of 0.55 and a size of 4, which only the setting tells exactly."""
    if size > 6.5:
        raise ArithmeticError("no convergence")
    return {"energy": 5 - 20 * (fraction_1 - 0.55) ** 2 - 4 * np.log(size / 4) ** 2}


def broken(fraction_1, size):
    raise NameError("a slip of the pen")


def study_of(function, simulator=GEOMETRY):
    derived = smo.Derived(function, ["energy"])
    goal = smo.Maximize("energy", baseline=0)
    return smo.Study(particles(), simulator, goal, derived=derived, **QUICK)


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.fixture(scope="module")
def mended(tmp_path_factory):
    """A run whose function failed everywhere at first, with the solves that it then had."""
    folder = tmp_path_factory.mktemp("derived")
    with pytest.raises(smo.RunError, match=r"at size = .*NameError: a slip of the pen"):
        smo.run(study_of(broken), folder)
    solves = lines(folder / "labels.jsonl")
    return smo.run(study_of(cell), folder), solves


def test_the_search_follows_the_function_through_a_property_and_a_setting(mended):
    result, _ = mended
    assert result.parameters["volume_fraction"] == pytest.approx(0.55, abs=0.06)
    assert result.parameters["size"] == pytest.approx(4, rel=0.15)
    size, images = result.parameters["size"], result.after.microstructures
    truth = [cell(image.mean(), size)["energy"] for image in images]
    np.testing.assert_allclose(result.after.properties[: len(truth), 0], truth, rtol=1e-5)


def test_a_failing_function_loses_no_solve(mended):
    result, solves = mended
    now = lines(result.folder / "labels.jsonl")
    assert len(solves) > 8 and now[: len(solves)] == solves
    stored = [line for line in now if "values" in line]
    assert len(stored) == 32 and all(line["values"] for line in stored)
    failures = [c for c in lines(result.folder / "derived.jsonl") if "raised" in c["outcome"]]
    assert failures and len(result.labelled) == 32 - len(failures)


def test_an_opened_run_predicts_and_verifies_what_is_derived(mended):
    result = smo.open_run(mended[0].folder, study_of(cell))
    images = torch.from_numpy(result.after.microstructures).float()
    predicted = result.surrogate(images, setting_size=result.parameters["size"]).mean
    np.testing.assert_allclose(predicted, result.after.properties[: len(images)], atol=0.05)
    assert smo.verify(result, 8, seed=1).value == pytest.approx(result.score.value, rel=0.05)
    assert smo.load_surrogate(result.folder).names == ("fraction_1",)


def test_another_function_reuses_the_solves_with_their_settings(mended, tmp_path):
    def other(area_1, size):
        return area_1 * size

    earlier = mended[0].folder
    with pytest.raises(smo.InputError, match=r"derived.*start_from"):
        smo.run(study_of(other), earlier)
    study = study_of(other).replace(
        budget={"labels": 8, "start_from": [str(earlier)]}, inference={"steps": 2}
    )
    labels = smo.run(study).labels
    sizes = labels.specimens.inputs["setting_size"]
    assert len(labels) == 40 and sizes[:32].std() > 0.3
    areas = labels.values[:, GEOMETRY.outputs.index("area_1")]
    np.testing.assert_allclose(labels.values[:, -1], areas * sizes)


def test_ask_wants_only_what_is_solved(tmp_path):
    study = study_of(cell, smo.ExternalSimulator(["fraction_1"]))
    study = study.replace(surrogate={"steps": 3}, inference={"steps": 2})
    pending = smo.ask(study, tmp_path)
    assert pending.names == ("fraction_1",) and not pending.inputs
    answers = zip(pending.ids, pending.microstructures.mean((1, 2)).tolist(), strict=True)
    smo.tell(tmp_path, dict(answers))
    smo.ask(study, tmp_path)
    assert len(lines(tmp_path / "derived.jsonl")) == len(pending.ids)


def test_a_setting_of_any_process_has_a_gradient():
    process = smo.SpectralProcess((16, 16), 0.4, volume_fraction_range=(0.2, 0.6))
    phi = process.initial_phi.expand(3, -1).clone().requires_grad_()
    numbers = SettingNumbers(process, process.settings)(phi, process.noise.sample((3,)))
    numbers["volume_fraction"].sum().backward()
    np.testing.assert_allclose(phi.grad[:, -1], 0.4 / 4, rtol=1e-3)  # the sigmoid's slope
    assert not phi.grad[:, :-1].any()


def test_a_program_gets_choices_as_text_and_may_fail(tmp_path):
    (tmp_path / "cost.py").write_text(
        "import json, sys\n"
        "given = json.load(open(sys.argv[2]))\n"
        "print(json.dumps({'cost': float(sys.argv[1]) * {'air': 2}[given['quench']]}))"
    )
    command = [sys.executable, "cost.py", "{a11}", "{input}"]
    program = smo.Derived(command, ["cost"], arguments=["quench"], folder=tmp_path)
    assert program({"a11": 1.5, "quench": "air"}) == [3.0]
    assert "KeyError: 'oil'" in program({"a11": 1.5, "quench": "oil"})


@pytest.mark.parametrize(
    ("function", "names", "words"),
    [
        (lambda fraction1: 1, ["energy"], "'fraction1', which is no solved property.*fraction_1"),
        (lambda: 1, ["energy"], "takes no property and no setting"),
        (cell, ["energy", "area_1"], "both the physics and derived give 'area_1'"),
    ],
)
def test_a_mistake_is_refused_before_any_solve(function, names, words, tmp_path):
    with pytest.raises(smo.InputError, match=words):
        derived = smo.Derived(function, names)
        smo.run(smo.Study(particles(), GEOMETRY, smo.Maximize("energy"), derived=derived), tmp_path)
    assert not list(tmp_path.iterdir())
