import pytest
import torch

from smo_pyro.process.cahn_hilliard import CahnHilliardProcess
from smo_pyro.process.particles import ParticleProcess
from smo_pyro.process.protocol import HasSettings
from smo_pyro.process.setting import Setting
from smo_pyro.process.spectral import SpectralProcess
from smo_pyro.process.spinodoid import SpinodoidProcess
from smo_pyro.support.errors import InputError


@pytest.mark.parametrize(
    ("setting", "values"),
    [
        (Setting(600, 900, "°C"), [600, 750, 900]),
        (Setting(1, 100, log=True), [1, 10, 100]),
        (Setting(2, 3, whole=True), [2, 3]),
        (Setting(options=("air", "oil", "water", "brine")), ["air", "oil", "water", "brine"]),
    ],
)
def test_values_lie_evenly_on_the_settings_own_scale(setting, values):
    assert setting.values(3) == pytest.approx(values)
    assert [setting.value_at(setting.position_of(v)) for v in values] == pytest.approx(values)


@pytest.mark.parametrize(
    "process",
    [
        CahnHilliardProcess(quench_depth=0.8),
        ParticleProcess(size=5),
        SpinodoidProcess(cone_y=0),
        SpectralProcess(volume_fraction_range=(0.1, 0.4)),
    ],
    ids=lambda process: type(process).__name__,
)
def test_one_setting_moves_and_the_others_stay(process):
    assert isinstance(process, HasSettings)
    torch.manual_seed(0)
    phi = process.random_phi(1)[0]
    before = process.parameters(phi)
    for name, setting in process.settings.items():
        for value in setting.values(4):
            moved = process.parameters(process.with_setting(phi, name, value))
            assert moved == pytest.approx(before | {name: value}, abs=1e-4)
        with pytest.raises(InputError, match=f"{name}: .* is not a number from"):
            process.with_setting(phi, name, setting.high + 1)
    assert process.parameters(phi) == before
