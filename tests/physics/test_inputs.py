"""Numbers besides the image, one for each solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from smo_pyro import (
    CommandSimulator,
    Elastic,
    FunctionSimulator,
    Homogenizer,
    InputError,
    LinearProblem,
    Thermal,
)
from smo_pyro.physics.external import ExternalSimulator
from smo_pyro.physics.problems import conduction

IMAGES = np.random.default_rng(0).integers(2, size=(3, 6, 5))


@pytest.mark.parametrize("shape", [(6, 5), (3, 2, 4)])
def test_moduli_given_as_inputs_equal_those_of_the_physics(shape):
    def physics(conductivity, modulus, ratio):
        problems = [Thermal([1, conductivity]), Elastic([modulus, 1], [0.3, ratio])]
        return Homogenizer(problems, ndim=len(shape), refine=2)

    images = np.random.default_rng(0).integers(2, size=(2, *shape))
    table = np.array([[7.0, 3.0, 0.1], [0.5, 20.0, 0.4]])
    names = ["conductivity_1", "youngs_modulus_0", "poisson_ratio_1"]
    nominal, inputs = physics(50, 50, 0.3), dict(zip(names, table.T, strict=True))
    assert [nominal.inputs[name] for name in names] == [50, 50, 0.3]
    labels, derivatives = nominal.with_derivatives(images, inputs=inputs)
    for row, constants in enumerate(table):
        expected = physics(*constants).with_derivatives(images[row : row + 1])
        assert_allclose(labels[row], expected[0][0], atol=1e-5)
        assert_allclose(derivatives[row], expected[1][0], atol=1e-3 * abs(expected[1]).max())


def test_an_invalid_draw_fails_alone_and_says_why():
    own = LinearProblem(conduction, {"k": [1, 2]})
    homogenizer = Homogenizer([Elastic([5, 1], 0.3), own])
    inputs = {"poisson_ratio_0": [0.6, 0.3, 0.3], "k_1": [2, 2, -1]}
    labels, errors = homogenizer.with_errors(IMAGES, inputs=inputs)
    assert np.isnan(labels[[0, 2]]).all()
    assert_allclose(labels[1], homogenizer(IMAGES)[1])
    assert "poisson_ratio holds 0.6" in errors[0]
    assert "not positive definite" in errors[2]


def test_problems_that_share_a_coefficients_name_have_inputs_of_their_own():
    problems = [LinearProblem(conduction, {"k": [1, 2]}, symbol) for symbol in "de"]
    assert list(Homogenizer(problems).inputs) == ["d_k_0", "d_k_1", "e_k_0", "e_k_1"]


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda image, heat: heat, [3, 4, 5]),
        (lambda image, rng, heat, scale=2: scale * heat + rng.integers(1), [6, 8, 10]),
        (lambda image, generator, *, heat=1.0: heat + generator.integers(1), [3, 4, 5]),
    ],
)
def test_a_function_gets_the_inputs_that_it_declares(function, expected):
    labels = FunctionSimulator(function, ["a"])(IMAGES, inputs={"heat": [3, 4, 5]})
    assert labels[:, 0].tolist() == expected


def test_a_command_gets_inputs_as_placeholders_and_keeps_other_braces():
    arguments = [
        "sh",
        "-c",
        'heat=$1; echo "{\\"a\\": ${heat}, \\"b\\": $2}"',
        "sh",
        "{heat}",
        "{time}",
    ]
    command = CommandSimulator(arguments, ["a", "b"], inputs={"time": 60, "heat": None})
    labels, errors = command.with_errors(IMAGES, inputs={"heat": [0.1, 1e-30, np.nan]})
    assert labels[:2].tolist() == [[0.1, 60], [1e-30, 60]]
    assert errors == {2: "the input heat is nan, which is not finite"}
    with pytest.raises(InputError, match="needs the input heat"):
        command(IMAGES)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [({"conductivty_1": 2}, "mean 'conductivity_1'"), ({"conductivity_1": [1, 2]}, "each of 3")],
)
def test_wrong_inputs_are_named(inputs, message):
    with pytest.raises(InputError, match=message):
        Homogenizer(Thermal([1, 2]))(IMAGES, inputs=inputs)


def test_external_labels_point_to_ask_and_tell():
    simulator = ExternalSimulator(["strength"], ["heat"])
    assert (simulator.outputs, simulator.inputs) == (("strength",), {"heat": None})
    with pytest.raises(InputError, match=r"`ask`.*`tell`"):
        simulator(IMAGES)
    with pytest.raises(InputError, match="two columns"):
        ExternalSimulator(["id"])
