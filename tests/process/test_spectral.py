import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import linprog

from smo_pyro.process.protocol import Process
from smo_pyro.process.simplex import total_variation
from smo_pyro.process.spectral import SpectralProcess


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def test_field_matches_the_published_code():
    reference = np.load(Path(__file__).parents[1] / "reference" / "fields.npz")
    phi, psi = (torch.tensor(reference[name]).float() for name in ("phi", "psi"))
    field = SpectralProcess(convention="smo").field(phi, psi)
    np.testing.assert_allclose(field, reference["field"], atol=1e-4, rtol=0)


@pytest.mark.parametrize("shape", [(5, 8), (1, 6), (3, 5, 4)])
@pytest.mark.parametrize("tilted", [False, True])
def test_field_is_the_sum_of_its_waves(shape, tilted):
    ndim = len(shape)
    process = SpectralProcess(shape, modes=3, basis=2, max_wavenumber=9, bandwidth=4, tilted=tilted)
    phi, psi = torch.randn(process.phi_size).double(), process.noise.sample().double()
    weights = phi.softmax(0).reshape(-1, *[2] * ndim).expand(2 ** (ndim - 1), *[2] * ndim).numpy()
    angles = iter(2 * math.pi * torch.special.ndtr(psi).numpy())
    points = (np.moveaxis(np.indices(shape), 0, -1) + 0.5) / max(shape)
    field, variance = 0, 0
    for direction, signs in enumerate(itertools.product((1, -1), repeat=ndim - 1)):
        for k in map(np.array, itertools.product((0, 4.5, 9), repeat=ndim)):
            density = sum(
                weight * np.exp(-((k - 9 * np.array(centre)) ** 2).sum() / 32)
                for centre, weight in np.ndenumerate(weights[direction])
            ) * np.prod(np.where(k == 4.5, 1, 0.5))
            field += np.sqrt(2 * density) * np.cos(points @ (k * [*signs, 1]) + next(angles))
            variance += density
    np.testing.assert_allclose(process.field(phi, psi), field / np.sqrt(variance), atol=1e-8)


@pytest.mark.parametrize("fraction", [0.05, 0.3, 0.5, 0.8])
def test_exact_convention_meets_the_volume_fraction_at_any_phi(fraction):
    process = SpectralProcess(volume_fraction=fraction)
    corners = 60 * torch.eye(100)[[0, 9, 99]]
    for phi in [process.initial_phi, *corners, *process.random_phi(2)]:
        images = process.microstructure(phi, process.noise.sample((1500 if phi[0] > 50 else 400,)))
        assert images.mean() == pytest.approx(fraction, abs=0.005)


@pytest.mark.parametrize("shape", [(40, 64), (16, 16, 16)])
def test_three_phases_have_their_fractions(shape):
    process = SpectralProcess(shape, [0.2, 0.5, 0.3])
    images = process.microstructure(process.random_phi(1)[0], process.noise.sample((128,)))
    assert isinstance(process, Process) and process.phases == 3
    shares = [(images == phase).float().mean().item() for phase in range(3)]
    assert shares == pytest.approx([0.2, 0.5, 0.3], abs=0.005)


def test_batches_broadcast():
    process = SpectralProcess((12, 9), tilted=True)
    phi, psi = process.random_phi(3), process.noise.sample((2, 1))
    fields = process.field(phi, psi)
    assert fields.shape == (2, 3, 12, 9)
    torch.testing.assert_close(fields[1, 2], process.field(phi[2], psi[1, 0]))


def test_images_are_hard_and_gradients_are_those_of_tanh():
    process = SpectralProcess((16, 16))
    phi = process.random_phi(1)[0].double().requires_grad_()
    psi = process.noise.sample((2,)).double().requires_grad_()
    fraction = torch.tensor([0.3, 0.6], dtype=torch.float64, requires_grad=True)
    field, probe = process.field(phi, psi), torch.randn(2, 16, 16)
    excess = field - torch.special.ndtri(1 - fraction)[:, None, None]
    hard, soft = process.threshold(field, fraction), (1 + torch.tanh(5 * excess)) / 2
    assert torch.equal(hard, (excess > 0).double())
    gradients = [
        torch.autograd.grad((image * probe).sum(), (phi, psi, fraction), retain_graph=True)
        for image in (hard, soft)
    ]
    torch.testing.assert_close(*gradients)


def test_gradients_stay_finite_when_the_softmax_saturates():
    process = SpectralProcess(bandwidth=1.0)
    phi = (500 * torch.eye(100)[37]).requires_grad_()
    process.microstructure(phi, process.noise.sample((2,))).sum().backward()
    assert phi.grad.isfinite().all()


def test_tilted_correlation_is_that_of_the_samples_and_spectrum():
    process = SpectralProcess((24, 24), max_wavenumber=30, tilted=True)
    phi = 20 * torch.eye(200)[33]  # one bump, at ky = kx > 0
    fields = process.field(phi, process.noise.sample((500,)))
    correlation = process.correlation(phi, 3).numpy()
    rising, falling = (
        fields[:, 3:, 3:] * fields[:, :-3, :-3],
        fields[:, 3:, :-3] * fields[:, :-3, 3:],
    )
    assert rising.mean() == pytest.approx(correlation[6, 6], abs=0.02)
    assert falling.mean() == pytest.approx(correlation[6, 0], abs=0.02)
    assert correlation[6, 0] - correlation[6, 6] > 0.5
    spectrum = process.spectrum(phi)
    assert spectrum[45, 45] == spectrum[23, 23] == spectrum.max() > 1000 * spectrum[23, 45]


def test_with_a_unit_length_a_smaller_shape_is_a_window():
    large, small = (SpectralProcess(shape, unit_length=64) for shape in [(64, 80), (20, 30)])
    phi, psi = large.random_phi(1)[0], large.noise.sample()
    torch.testing.assert_close(small.field(phi, psi), large.field(phi, psi)[:20, :30])


def test_max_change_bounds_random_starts_and_projections():
    process = SpectralProcess(phi=2 * torch.randn(100), max_change=0.2)
    start = process.initial_phi
    inside = process.random_phi(200)
    moved = total_variation(inside, start)
    assert moved.min() < 0.05 and 0.19 < moved.max() < 0.2 + 1e-5
    assert total_variation(process.project(inside), inside).max() < 2e-3
    projected = process.project(torch.randn(20, 100) * torch.logspace(0, 2, 20)[:, None])
    np.testing.assert_allclose(total_variation(projected, start), 0.2, atol=1e-5)


def test_no_weight_is_ever_quite_lost():
    weights = SpectralProcess().project(100.0 * torch.arange(100)).softmax(0)
    assert weights.min() > 9e-6 and weights.max() > 0.999


def test_projected_ascent_reaches_the_best_point_within_max_change():
    process = SpectralProcess(basis=3, phi=torch.randn(9), max_change=0.3)
    gain, phi = torch.randn(9), process.initial_phi
    for _ in range(300):
        phi = process.project(phi + gain)
    start = process.initial_phi.softmax(0).numpy()
    best = linprog(  # over the weight that each bump gains and loses
        np.concatenate([-gain, gain]),
        A_eq=np.kron(np.eye(2), np.ones(9)),
        b_eq=[0.3, 0.3],
        bounds=[(0, None)] * 9 + [(0, weight) for weight in start],
    )
    assert phi.softmax(0) @ gain == pytest.approx(start @ gain.numpy() - best.fun, abs=1e-3)


def mean_chord(images, phase, axis):
    inside = (images == phase).movedim(axis, -1)
    return (inside[..., 1:].sum() / (inside[..., 1:] & ~inside[..., :-1]).sum()).item()


@pytest.mark.parametrize(
    "arguments",
    [
        {"volume_fraction": 0.5},
        {"volume_fraction": 0.15},
        {"volume_fraction": (0.4, 0.3, 0.3)},
        {"volume_fraction": (0.5, 0.2, 0.3), "independent_phase": 0},
    ],
)
def test_the_finest_design_has_chords_of_min_feature(arguments):
    process = SpectralProcess((48, 48), min_feature=5, **arguments)
    finest = 60 * torch.eye(100)[9].repeat(process.fields)  # the last bump along x
    shortest = []
    for phi in [finest, *process.random_phi(3)]:
        images = process.microstructure(phi, process.noise.sample((64,)))
        phases = range(process.phases)
        shortest.append(min(mean_chord(images, p, axis) for p in phases for axis in (1, 2)))
    assert min(shortest) > 5 and shortest[0] < 1.4 * 5


def test_min_feature_cuts_a_given_spectrum_off_in_every_direction():
    process = SpectralProcess(max_wavenumber=68, min_feature=64 * math.pi / 21)  # up to 21
    spectrum = process.spectrum(process.initial_phi)[34:, 34:]  # in steps of 2
    assert spectrum[0, 10] > 0 and spectrum[7, 7] > 0 and spectrum[0, 11] == spectrum[8, 8] == 0


@pytest.mark.parametrize(
    ("arguments", "warnings"),
    [({"shape": (32, 32)}, 1), ({"shape": (32, 32), "min_feature": 2}, 0), ({}, 0)],
)
def test_waves_too_fine_for_the_grid_warn_once(arguments, warnings, caplog):
    process = SpectralProcess(**arguments)
    process.microstructure(process.initial_phi, process.noise.sample())
    assert caplog.text.count("min_feature") == warnings


def test_the_start_is_never_handed_out():
    process = SpectralProcess(phi=torch.ones(100))
    process.initial_phi.zero_()
    assert process.initial_phi.min() == 1


def test_a_designed_volume_fraction_is_met_and_has_a_gradient():
    process = SpectralProcess((32, 32), 0.2, max_wavenumber=40, volume_fraction_range=(0.1, 0.6))
    assert process.parameters(process.initial_phi) == {"volume_fraction": pytest.approx(0.2)}
    phi = process.with_setting(process.project(process.random_phi(1)[0]), "volume_fraction", 0.35)
    share = process.microstructure(phi.requires_grad_(), process.noise.sample((256,))).mean()
    share.backward()
    assert share.item() == pytest.approx(0.35, abs=0.01)
    assert phi.grad[-1].item() == pytest.approx(0.5 / 4, rel=0.05)  # the sigmoid's middle


@pytest.mark.parametrize("top", [0, 1, 2])
def test_with_an_independent_phase_all_three_meet(top):
    process = SpectralProcess((40, 40), (0.2, 0.5, 0.3), independent_phase=top, max_wavenumber=20)
    images = process.microstructure(process.initial_phi, process.noise.sample((256,)))
    shares = [(images == phase).float().mean().item() for phase in range(3)]
    assert shares == pytest.approx([0.2, 0.5, 0.3], abs=0.015)
    pairs = (images[..., 1:] + images[..., :-1])[images[..., 1:] != images[..., :-1]]
    assert (pairs.long().bincount()[1:] / len(pairs)).min() > 0.1


@pytest.mark.parametrize(
    ("fractions", "top"), [(0.25, None), ((0.5, 0.125, 0.375), None), ((0.5, 0.125, 0.375), 1)]
)
def test_exact_fraction_holds_in_every_draw_of_a_coarse_design(fractions, top):
    options = {"independent_phase": top, "min_feature": 2}
    loose = SpectralProcess((16, 16), fractions, **options)
    exact = SpectralProcess((16, 16), fractions, exact_fraction=True, **options)
    phi = torch.zeros(exact.phi_size).index_fill(0, torch.arange(exact.fields) * exact.bumps, 9)
    psi = exact.noise.sample((12,))
    images = exact.microstructure(phi.requires_grad_(), psi)
    wanted = fractions if isinstance(fractions, tuple) else (1 - fractions, fractions)
    for phase, share in enumerate(wanted):
        assert (images == phase).float().mean((1, 2)).tolist() == [share] * 12
    assert (loose.microstructure(phi, psi) == 0).float().mean((1, 2)).std() > 0.02
    assert torch.autograd.grad((images * torch.randn(16, 16)).sum(), phi)[0].abs().sum() > 0
