import itertools
import math
from dataclasses import replace

import pytest
import torch

from smo_pyro.process.cahn_hilliard import CahnHilliardProcess

CORNERS = torch.tensor(list(itertools.product([-6.0, 6.0], repeat=4)), dtype=torch.float64)
SHAPES = [(24, 21), (10, 9, 12)]


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("shape", SHAPES)
def test_mass_is_conserved(shape):
    process = CahnHilliardProcess(shape)
    fields = process.field(CORNERS, process.noise.sample((16,)).double())
    for phi, field in zip(CORNERS, fields, strict=True):
        composition = process.parameters(phi)["composition"]
        assert (1 + field.mean()) / 2 == pytest.approx(composition, abs=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_step_lowers_the_free_energy(shape):
    process = CahnHilliardProcess(shape)
    phi = torch.cat([CORNERS, process.random_phi(32)])
    fields = process.anneal(phi, process.noise.sample((48,)).double())
    energies = torch.stack([process.free_energy(phi, field) for field in fields])
    assert len(energies) == process.steps + 1
    assert (energies.diff(dim=0) < 0).all()


@pytest.mark.parametrize("shape", [(32, 24), (8, 12, 16)])
def test_small_waves_grow_at_the_linear_rates(shape):
    process = CahnHilliardProcess(
        shape, composition=0.45, annealing_time=6, quench_depth=0.9, anisotropy=2, fluctuation=1e-7
    )
    psi = process.noise.sample().double()
    start, *_, end = map(torch.fft.fftn, process.anneal(process.initial_phi, psi))
    axes = [2 * math.pi * torch.fft.fftfreq(side, dtype=torch.float64) for side in shape]
    *others, kx = torch.meshgrid(*axes, indexing="ij")
    across = sum(k**2 for k in others)
    gradient_energy = (2 * kx**2 + across) / 2 ** (1 / len(shape))
    rate = (kx**2 + across) * (0.9 - 3 * 0.1**2 - gradient_energy)
    visible = rate > -1
    assert rate.max() > 0.2 and rate[visible].min() < -0.5
    measured = (end / start).abs().log() / 6
    torch.testing.assert_close(measured[visible], rate[visible], atol=1e-5, rtol=0)


@pytest.mark.parametrize("shape", [(16, 14), (8, 8, 8)])
def test_gradients_match_finite_differences(shape):
    process = CahnHilliardProcess(shape)
    phi = torch.tensor([0.5, 1.0, 0.8, -0.7], dtype=torch.float64, requires_grad=True)
    psi, probe = process.noise.sample().double(), torch.randn(shape)
    directions, moves = torch.randn(3, len(psi)).double(), torch.zeros(3).double().requires_grad_()
    assert torch.autograd.gradcheck(
        lambda phi, moves: (process.field(phi, psi + moves @ directions) * probe).sum(),
        (phi, moves),
        atol=1e-6,
        rtol=1e-5,
    )


def test_default_steps_are_close_to_a_fine_solution():
    process = CahnHilliardProcess((32, 32))
    phi, psi = process.random_phi(16), process.noise.sample((16,))
    fine = replace(process, steps=500).microstructure(phi, psi)
    assert (process.microstructure(phi, psi) != fine).float().mean() < 0.05


def test_a_long_anneal_stays_bounded_and_obeys_the_lever_rule():
    process = CahnHilliardProcess(
        (32, 32), composition=0.35, annealing_time=600, quench_depth=1, anisotropy=1
    )
    phi, psi = process.initial_phi, process.noise.sample((4,))
    assert process.field(phi, psi).abs().max() < 1.1
    assert process.microstructure(phi, psi).mean() == pytest.approx(0.35, abs=0.03)


def test_gradients_of_the_images_point_the_physical_way():
    process = CahnHilliardProcess((32, 32))
    phi = process.initial_phi.requires_grad_()
    images = process.microstructure(phi, process.noise.sample((32,)))
    along_x, along_y = (images.diff(dim=axis).square().mean() for axis in (-1, -2))
    assert torch.autograd.grad(images.mean(), phi, retain_graph=True)[0][0] > 0.02
    assert torch.autograd.grad(along_y - along_x, phi)[0][3] > 0.02


def test_parameters_are_named_bounded_and_widely_drawn():
    process = CahnHilliardProcess(quench_depth=0.8)
    drawn = [process.parameters(phi) for phi in process.random_phi(300)]
    for name, (low, high) in process.ranges.items():
        values = [parameters[name] for parameters in drawn]
        assert low <= min(values) <= 1.05 * low and 0.95 * high <= max(values) <= high
    assert process.parameters(process.initial_phi) == pytest.approx(
        {"composition": 0.5, "annealing_time": 800**0.5, "quench_depth": 0.8, "anisotropy": 1}
    )
