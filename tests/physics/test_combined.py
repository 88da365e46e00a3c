"""A user's simulator, built-in physics and properties in one study file."""

import numpy as np
import pytest

from smo_pyro import InputError, label
from smo_pyro.physics.capabilities import Differentiable, Refinable
from smo_pyro.study_file import read_study

OWN = "def cost(image, price=2.0):\n    return price * image.sum() if image.any() else None\n"
FUNCTION = '[physics]\nfunction = "own.py:cost"\nnames = ["cost"]\n'
EVERYTHING = f"""{FUNCTION}pixel_size = 2
[physics.thermal]
conductivity = [1, 0]
[physics.flow]
fluid = 0
[physics.geometry]
[properties]
mixed = "K11 * area_1 * tortuosity_x / cost"
"""
SLIT = np.array([[1] * 3, [0] * 3, [0] * 3, [1] * 3])


@pytest.fixture
def study(tmp_path):
    def write(text):
        (tmp_path / "own.py").write_text(OWN)
        (tmp_path / "study.toml").write_text(text)
        return tmp_path / "study.toml"

    return write


@pytest.mark.usefixtures("in_process")
def test_all_kinds_of_output_meet_in_one_property(study):
    assert label(study(EVERYTHING), SLIT).values[0, -1] == pytest.approx(2 / 3 / 4 / 12, rel=1e-4)


def test_inputs_failures_derivatives_and_the_mesh_reach_each_part(study):
    simulator = read_study(study(EVERYTHING)).simulator.refined(2)
    assert isinstance(simulator, Differentiable)
    inputs = {"price": [3, 3], "conductivity_0": [5, 5]}
    labels, derivatives = simulator.with_derivatives([SLIT, 0 * SLIT], inputs=inputs)
    found = dict(zip(simulator.outputs, labels[0], strict=True))
    assert (found["cost"], found["a11"]) == pytest.approx((18, 2.5))
    assert np.isnan(labels[1]).all()
    with_maps = np.array(simulator.entries)[np.isfinite(derivatives[0]).all((1, 2))]
    assert tuple(with_maps) == simulator.differentiable_entries


def test_properties_of_a_function_alone_keep_its_labels_and_have_no_mesh(study):
    plain = read_study(study(FUNCTION)).simulator
    simulator = read_study(study(f'{FUNCTION}[properties]\nhalf = "cost / 2"')).simulator
    labels, errors = simulator.with_errors([SLIT, 0 * SLIT])
    assert labels[0].tolist() == [12, 6]
    assert errors == {1: "cost is nan, which is not finite"}
    assert simulator.describe() == plain.describe()
    assert not isinstance(simulator, Refinable)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{FUNCTION}refine = 2", "refine has a meaning only"),
        (f"{FUNCTION}external = true", "not function and external"),
        ('[physics]\nexternal = true\nnames = "a"\n[physics.geometry]', "cannot be combined"),
        (FUNCTION.replace('"cost"]', '"area_0"]') + "[physics.geometry]", "both your simulator"),
        ("[physics.flow]", "physics.flow.fluid is missing"),
    ],
)
def test_keys_that_do_not_fit_together_are_named(study, text, message):
    with pytest.raises(InputError, match=message):
        read_study(study(text))
