"""The one place where a design loop really calls a process that has no gradient."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from smo_pyro.inference.calls import as_phases
from smo_pyro.process.call import Caller, Made, Maker
from smo_pyro.process.function import FunctionProcess, calls_of
from smo_pyro.process.protocol import Process
from smo_pyro.process.ranged import RangedProcess
from smo_pyro.support.errors import InputError, RunError

TORCH_BATCH = 16

type Source = Callable[[Tensor, Tensor], list[Made]]
"""phi (N, D) and psi (N, Z) -> N microstructures, or reasons why not."""


def first_call(process: Process) -> tuple[Tensor, Tensor]:
    """The `phi` (1, D) and `psi` (1, Z) that show a function's shape. They are a run's first."""
    return process.initial_phi[None], torch.zeros(1, *process.noise.event_shape)


class FunctionSource:
    def __init__(self, process: FunctionProcess, make: Maker) -> None:
        self._process, self._make = process, make
        self._caller = Caller(process.function, process.phases)
        self.shape = process.shape or self._first_shape()

    def __call__(self, phi: Tensor, psi: Tensor) -> list[Made]:
        calls = calls_of(self._process, phi, psi)
        answers = self._make(self._caller, calls)
        for call, made in zip(calls, answers, strict=True):
            if not isinstance(made, str) and made.shape != self.shape:
                raise InputError(
                    f"the process returned shape {made.shape} at {call}, but its shape is "
                    f"{self.shape}; every microstructure must have that one"
                )
        return answers

    def _first_shape(self) -> tuple[int, ...]:
        calls = calls_of(self._process, *first_call(self._process))
        if isinstance(made := self._make(self._caller, calls)[0], str):
            raise RunError(
                f"the process failed at its starting settings, {calls[0]}: {made}\n"
                "If it is meant to fail there, give the process its `shape`, or another `start`"
            )
        return made.shape


class TorchSource:
    """A process with the usual members. It is called here, in batches, as it always is."""

    def __init__(self, process: Process, shape: Sequence[int]) -> None:
        self._process, self.shape = process, tuple(shape)

    @torch.no_grad()
    def __call__(self, phi: Tensor, psi: Tensor) -> list[Made]:
        if isinstance(self._process, RangedProcess):
            parts = map(
                self._process.microstructure, phi.split(TORCH_BATCH), psi.split(TORCH_BATCH)
            )
            return [image for part in parts for image in as_phases(part).numpy()]
        # A user's process need not take a batch of designs.
        designs, counts = phi.unique_consecutive(dim=0, return_counts=True)
        return [
            image
            for design, noises in zip(designs, psi.split(counts.tolist()), strict=True)
            for noise in noises.split(TORCH_BATCH)
            for image in as_phases(self._process.microstructure(design, noise)).numpy()
        ]
