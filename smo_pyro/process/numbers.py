"""The settings behind a microstructure as numbers with a gradient, for any process."""

from collections.abc import Mapping
from functools import cached_property

import torch
from torch import Tensor

from smo_pyro.process.function import FunctionProcess, scattered
from smo_pyro.process.protocol import HasParameters, Process
from smo_pyro.process.ranged import RangedProcess
from smo_pyro.process.setting import Setting, Value, number_of

STEP = 0.01  # of `phi`: far above its rounding, and far below any bend of a setting
PROBES = (0.0, 1.0, -1.0)  # how far from the start it is tried which entries of `phi` matter


def starting_parameters(process: Process) -> Mapping[str, Value]:
    # A process that is a torch module has `parameters` of another meaning.
    if isinstance(process, HasParameters) and not isinstance(process, torch.nn.Module):
        return process.parameters(process.initial_phi)
    return {}


class SettingNumbers:
    def __init__(self, process: Process, wanted: Mapping[str, Setting]) -> None:
        self._process, self.wanted = process, wanted

    def __call__(self, phi: Tensor, psi: Tensor) -> dict[str, Tensor]:
        """Each wanted setting (...,), with any scatter. A choice is the number of its option."""
        process = self._process
        if isinstance(process, FunctionProcess):
            columns = scattered(process, phi, psi).unbind(-1)
            numbers = dict(zip(process.all_settings, columns, strict=True))
        elif (
            isinstance(process, RangedProcess) and self.wanted.keys() <= process.all_settings.keys()
        ):
            numbers = process._values(phi.double())
        else:
            designs, index = phi.detach().reshape(-1, phi.shape[-1]).unique(False, True, dim=0)
            numbers = self._by_differences(phi, designs.cpu(), index.view(phi.shape[:-1]).cpu())
        return {name: numbers[name] for name in self.wanted}

    def _by_differences(self, phi: Tensor, designs: Tensor, index: Tensor) -> dict[str, Tensor]:
        """`parameters` gives plain numbers, so their slopes come from central differences."""
        values = torch.stack([self._read(design) for design in designs])[index].to(phi.device)
        if phi.requires_grad and torch.is_grad_enabled() and self._moving:
            slopes = torch.stack([self._slopes(design, self._moving) for design in designs])
            change = (phi - phi.detach())[..., self._moving, None]
            values = values + (change * slopes[index].to(phi.device)).sum(-2)
        return dict(zip(self.wanted, values.unbind(-1), strict=True))

    @cached_property
    def _moving(self) -> list[int]:
        """The entries of `phi` that the wanted settings depend on. A spectrum's are not."""
        start = self._process.initial_phi
        entries = list(range(len(start)))
        slopes = torch.cat([self._slopes(start + shift, entries) for shift in PROBES], 1)
        return slopes.any(1).nonzero()[:, 0].tolist()

    def _slopes(self, design: Tensor, entries: list[int]) -> Tensor:
        """(entries, settings)"""
        steps = STEP * torch.eye(len(design))[entries].to(design)
        changes = [self._read(design + step) - self._read(design - step) for step in steps]
        return torch.stack(changes) / (2 * STEP)

    def _read(self, design: Tensor) -> Tensor:
        assert isinstance(self._process, HasParameters)
        named = self._process.parameters(design)
        numbers = [float(number_of(one, named[name])) for name, one in self.wanted.items()]
        return torch.tensor(numbers, dtype=torch.float64)
