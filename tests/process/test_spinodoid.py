import pytest
import torch

from smo_pyro.process.spinodoid import SpinodoidProcess
from smo_pyro.support.errors import InputError


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize(
    ("cones", "shares"),
    [
        ((90, 0, 0), (1 / 3, 1 / 3, 1 / 3)),
        ((30, 0, 0), (0.872, 0.064, 0.064)),  # (1 + c + c^2) / 3 along the axis, c = cos 30
        ((0, 30, 30), (0.064, 0.468, 0.468)),
    ],
)
def test_waves_have_their_length_and_fill_the_cones_evenly(cones, shares):
    angles = dict(zip(["cone_x", "cone_y", "cone_z"], cones, strict=True))
    process = SpinodoidProcess((24, 32, 40), wavelength=4, **angles)
    fields = process.field(process.initial_phi, process.noise.sample((8,)))
    power = torch.fft.fftn(fields, dim=(1, 2, 3), norm="forward").abs().square().mean(0)
    frequencies = torch.meshgrid(*map(torch.fft.fftfreq, process.shape), indexing="ij")
    found = [(power * (4 * axis) ** 2).sum().item() for axis in reversed(frequencies)]
    assert found == pytest.approx(shares, abs=0.03)


@pytest.mark.parametrize("shape", [(16, 16, 16), (32, 48)])
def test_density_is_met_and_gradients_are_those_of_the_mean_statistics(shape):
    process = SpinodoidProcess(shape, wavelength=8)
    phi, psi = (
        process.with_setting(process.initial_phi, "density", 0.4),
        process.noise.sample((48,)),
    )
    assert (process.microstructure(phi, psi).flatten(1).mean(1) - 0.4).abs().max() < 1e-3

    def statistics(phi):
        x = process.microstructure(phi, psi)
        return torch.stack([x.mean(), *((x * (1 - x.roll(2, axis))).mean() for axis in (1, 2))])

    steps = 0.2 * torch.eye(len(phi))
    differences = [(statistics(phi + e) - statistics(phi - e)) / 0.4 for e in steps]
    gradients = torch.autograd.functional.jacobian(statistics, phi)
    torch.testing.assert_close(gradients, torch.stack(differences, 1), atol=0.002, rtol=0)


@pytest.mark.parametrize(
    "arguments",
    [
        {"cone_z": 20, "shape": (32, 32)},
        {"cone_x": 0, "cone_y": 0, "cone_z": 0},
        {"cone_y": (0, 180)},
        {"wavelength": 50},
    ],
)
def test_a_bad_argument_is_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        SpinodoidProcess(**arguments)
