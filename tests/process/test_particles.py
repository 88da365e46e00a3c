import numpy as np
import pytest
import torch
from scipy import ndimage

from smo_pyro.process.ellipsoids import cover
from smo_pyro.process.particles import ParticleProcess
from smo_pyro.support.errors import InputError


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("shape", [(14, 17), (11, 12, 13)])
def test_cover_finds_the_pixels_that_a_full_search_does(shape):
    ndim, sides = len(shape), torch.tensor(shape)
    centres = torch.rand(5, ndim).double() * sides
    factors = torch.rand(5, ndim, ndim).double().tril() + 1.5 * torch.eye(ndim)
    points = torch.tensor(np.indices(shape).reshape(ndim, -1).T)
    offsets = (points - centres[:, None] + sides / 2) % sides - sides / 2
    squares = (offsets @ factors.inverse().mT).square().sum(-1)
    found = cover(centres, factors, shape, 1.2)
    assert len(found.owners) == (squares < 1.2**2).sum()
    torch.testing.assert_close(found.squares, squares[found.owners, found.pixels])


@pytest.mark.parametrize("shape", [(30, 40), (16, 16, 16)])
def test_every_draw_has_its_fraction_and_batches_broadcast(shape):
    process = ParticleProcess(shape, volume_fraction=(0.05, 0.9))
    phi, psi = process.random_phi(6), process.noise.sample((2, 1))
    images = process.microstructure(phi, psi)
    wanted = torch.tensor([process.parameters(row)["volume_fraction"] for row in phi])
    assert (images.flatten(2).mean(-1) - wanted).abs().max() < 1.5 / np.prod(shape)
    assert torch.equal(images[1, 4], process.microstructure(phi[4], psi[1, 0]))


@pytest.mark.parametrize(
    ("shape", "axis", "alignment"),
    [((256, 256), "x", 0.6), ((256, 256), "y", -0.3), ((64, 64, 64), "z", 0.5)],
)
def test_lone_particles_have_the_size_shape_and_alignment_asked_for(shape, axis, alignment):
    ndim, fixed = len(shape), {"size": 5, "size_spread": 0.15, "aspect_ratio": 2.5}
    process = ParticleProcess(shape, volume_fraction=0.01, alignment=alignment, axis=axis, **fixed)
    measured = []
    for image in process.microstructure(process.initial_phi, process.noise.sample((24,))).numpy():
        labels = ndimage.label(image)[0]
        for number, box in enumerate(ndimage.find_objects(labels), 1):
            points = np.argwhere(labels[box] == number)
            if len(points) > 15 and all(s.start > 0 and s.stop < shape[0] for s in box):
                moments, axes = np.linalg.eigh(np.cov(points.T))
                size, length = 2 * np.sqrt((ndim + 2) * moments[[0, -1]])
                measured.append([size, length / size, axes[-1 - "xyz".index(axis), -1] ** 2])
    sizes, aspects, cosines = np.transpose(measured)
    assert np.median(sizes) == pytest.approx(5, rel=0.05)
    assert np.diff(np.log(np.quantile(sizes, [0.31, 0.69]))) == pytest.approx(0.15, abs=0.04)
    assert np.median(aspects) == pytest.approx(2.5, rel=0.05)
    assert (ndim * cosines.mean() - 1) / (ndim - 1) == pytest.approx(alignment, abs=0.08)


def test_gradients_are_those_of_the_mean_statistics():
    process = ParticleProcess((32, 32))
    phi, psi = process.initial_phi, process.noise.sample((1024,))

    def statistics(phi):
        x = process.microstructure(phi, psi)
        return torch.stack([x.mean(), *((x * (1 - x.roll(2, axis))).mean() for axis in (1, 2))])

    differences = [(statistics(phi + e) - statistics(phi - e)) / 0.4 for e in 0.2 * torch.eye(5)]
    gradients = torch.autograd.functional.jacobian(statistics, phi)
    torch.testing.assert_close(gradients, torch.stack(differences, 1), atol=0.003, rtol=0)


@pytest.mark.parametrize("shape", [(24, 24), (12, 12, 12)])
def test_gradients_are_finite_at_the_ends_of_the_ranges(shape):
    process = ParticleProcess(shape)
    phi = (20 * torch.randn(8, 5).sign()).requires_grad_()
    psi = (3 * process.noise.sample((8,))).requires_grad_()
    images = process.microstructure(phi, psi)
    (images * torch.randn_like(images)).sum().backward()
    assert phi.grad.isfinite().all() and psi.grad.isfinite().all()


@pytest.mark.parametrize(
    "arguments",
    [
        {"axis": "z"},
        {"size": 100},
        {"aspect_ratio": 90},
        {"aspect_ratio": 0.1},
        {"alignment": -0.8, "shape": (16, 16, 16)},
        {"size": 1, "shape": (2048, 2048)},
    ],
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        ParticleProcess(**arguments)
