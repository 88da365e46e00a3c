import functools
import random

import numpy as np
import pytest

from smo_pyro import FunctionSimulator, InputError

IMAGES = np.array([[[0, 1], [1, 1]], [[1, 0], [0, 0]]], dtype=np.uint8)


@pytest.mark.parametrize(
    "function",
    [
        lambda image: {"step": image[0, 1] - image[0, 0], "sum": image.sum(), "other": "x"},
        lambda image: [image.sum(), image[0, 1] - image[0, 0]],
        lambda image, factor=1: np.array([image.sum(), np.diff(image)[0, 0]]) * factor,
    ],
)
def test_results_by_name_or_in_order_with_signed_arithmetic(function):
    assert FunctionSimulator(function, ["sum", "step"])(IMAGES).tolist() == [[3, 1], [1, -1]]


def test_all_noise_follows_the_seed_and_spares_the_callers_generators():
    simulator = FunctionSimulator(
        lambda image, rng: [rng.random(), np.random.rand(), random.random()], list("abc")
    )
    np.random.seed(5)
    first, swapped = simulator(IMAGES, [1, 2]), simulator(IMAGES, [2, 1])
    assert np.array_equal(first, swapped[::-1])
    assert (first[0] != first[1]).all()
    assert np.random.rand() == np.random.RandomState(5).rand()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda image: {"a": 1}, "without 'b'"),
        (lambda image: 1.0, "one number for each of a, b"),
        (lambda image: ["x", 1], "one number for each"),
        (lambda image, rng, more: 0, r"\(image\) or \(image, rng\)"),
        (3, "must be a function"),
    ],
)
def test_mistakes_are_named(function, message):
    with pytest.raises(InputError, match=message):
        FunctionSimulator(function, ["a", "b"])(IMAGES)


def test_the_description_changes_with_the_constants_of_a_function():
    def scaled(factor):
        return lambda image: factor * image.sum()

    def described(function):
        return FunctionSimulator(function, "a").describe()

    assert described(scaled(2)) == described(scaled(2)) != described(scaled(3))
    rows, columns = (functools.partial(lambda image, axis: 0, axis=axis) for axis in (0, 1))
    assert described(rows) != described(columns)
