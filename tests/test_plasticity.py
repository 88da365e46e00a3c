"""examples/plasticity.py against the flow rule, integrated at a single point."""

from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

LAYERS = np.array([0, 0, 1, 0, 1, 1, 0, 0]).repeat(6).reshape(8, 6)  # along x
BLOBS = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 1], [1, 0, 0]]).repeat(2, axis=0).repeat(2, axis=1)


@pytest.fixture(scope="module")
def example():
    spec = spec_from_file_location(
        "plasticity", Path(__file__).parents[1] / "examples/plasticity.py"
    )
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def tensile_curve(young, yield_stress, hardening, poisson):
    """Stress against strain along x, with no stress along y and no strain along z."""
    modulus = young / (1 - poisson**2)
    first_yield = yield_stress / np.sqrt(1 - poisson + poisson**2)

    def rate(strain, stress):  # Prandtl-Reuss, for the stresses along x and z
        x, z = stress
        normal = np.array([x - z / 2, z - x / 2]) / np.sqrt(x**2 - x * z + z**2)
        elastic = np.array([[1, -poisson], [-poisson, 1]]) / young
        return np.linalg.solve(elastic + np.outer(normal, normal) / hardening, [1, 0])

    start, stress = first_yield / modulus, [first_yield, poisson * first_yield]
    plastic = solve_ivp(rate, (start, 0.01), stress, rtol=1e-9, dense_output=True).sol
    return lambda strain: modulus * strain if strain < start else plastic(strain)[0]


def exact_strength(example, hard_share):
    """Layers along the load share one strain, so their stresses add."""
    soft, hard = (tensile_curve(*phase, example.POISSON_RATIO) for phase in example.PHASES)

    def stress(strain):
        return (1 - hard_share) * soft(strain) + hard_share * hard(strain)

    modulus = stress(1e-6) / 1e-6
    return stress(brentq(lambda strain: strain - stress(strain) / modulus - 0.002, 0, 0.01))


@pytest.mark.parametrize("phase", [0, 1])
def test_a_uniform_material(example, phase):
    strengths = example.yield_strength(np.full((8, 6), phase))
    assert list(strengths.values()) == pytest.approx([exact_strength(example, phase)] * 2, rel=3e-3)


def test_a_laminate_is_strong_along_its_layers_only(example):
    exact = exact_strength(example, LAYERS.mean())
    lying, standing = example.yield_strength(LAYERS), example.yield_strength(LAYERS.T)
    assert lying["strength_x"] == standing["strength_y"] == pytest.approx(exact, rel=3e-3)
    assert lying["strength_y"] == standing["strength_x"] < 0.7 * exact


def test_shorter_load_steps_reach_the_exact_result(example, monkeypatch):
    monkeypatch.setattr(example, "STRAIN_STEP", 5e-5)
    strength = example.yield_strength(LAYERS)["strength_x"]
    assert strength == pytest.approx(exact_strength(example, LAYERS.mean()), rel=3e-4)


def test_mirroring_an_image_changes_nothing(example):
    strengths = example.yield_strength(BLOBS)
    for mirrored in BLOBS[::-1], BLOBS[:, ::-1]:
        assert example.yield_strength(mirrored) == pytest.approx(strengths, rel=1e-4)


def test_plastic_flow_does_not_lock(example, monkeypatch):
    """Elements that lock would stiffen without bound as the material becomes incompressible."""
    strengths = []
    for ratio in 0.49, 0.4999:
        monkeypatch.setattr(example, "POISSON_RATIO", ratio)
        strengths.append(example.Specimen(*BLOBS.shape).pull(BLOBS))
    assert strengths[1] == pytest.approx(strengths[0], rel=0.01)


def test_a_solve_that_does_not_converge_gives_none_and_leaves_no_trace(example, monkeypatch):
    strengths = example.yield_strength(BLOBS)
    with monkeypatch.context() as patch:
        patch.setattr(example, "MAX_ITERATIONS", 2)
        assert example.yield_strength(BLOBS) is None
    assert example.yield_strength(BLOBS) == strengths
