"""A model's calls of its surrogate."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from smo_pyro.inference.gradients import same_history
from smo_pyro.support.errors import InputError
from smo_pyro.surrogate.protocol import Predictor


@dataclass(frozen=True)
class Call:
    microstructures: Tensor  # (*batch, *shape)
    inputs: dict[str, Tensor]  # (*batch,) each, float64
    batch: torch.Size

    @classmethod
    def of(cls, arguments: Sequence[object], inputs: Mapping[str, object], ndim: int) -> Self:
        """The arguments, checked and broadcast. One microstructure has `ndim` dimensions."""
        images = microstructures_in(arguments)
        batch, shape = images.shape[:-ndim], images.shape[-ndim:]
        columns = {name: _numbers(name, value, images.device) for name, value in inputs.items()}
        for name, column in columns.items():
            try:
                batch = torch.broadcast_shapes(batch, column.shape)
            except RuntimeError:
                raise InputError(
                    f"the input {name} has shape {tuple(column.shape)}, but the microstructures "
                    f"have batch shape {tuple(batch)}; give one number for each, or a shape that "
                    f"broadcasts (for a stack of images, {name}[..., None])"
                ) from None
        if batch + shape != images.shape:
            images = images.expand(batch + shape)
        return cls(images, {name: column.expand(batch) for name, column in columns.items()}, batch)

    def predicted(self, surrogate: Predictor) -> TorchDistribution:
        inputs = {name: column.float() for name, column in self.inputs.items()}
        return surrogate(self.microstructures, **inputs)

    def tensors(self) -> list[Tensor]:
        return [self.microstructures, *(self.inputs[name] for name in sorted(self.inputs))]


def microstructures_in(arguments: Sequence[object]) -> Tensor:
    if len(arguments) != 1:
        raise InputError(
            f"the surrogate takes one microstructure, not {len(arguments)} positional arguments; "
            "pass the simulator's other inputs by name, as in surrogate(x, temperature=t), and "
            "call it once for each microstructure"
        )
    if not isinstance(arguments[0], Tensor):
        raise InputError(f"the surrogate must be given a tensor, not {type(arguments[0]).__name__}")
    return arguments[0]


def _numbers(name: str, value: object, device: torch.device) -> Tensor:
    try:
        return torch.as_tensor(value, dtype=torch.float64, device=device)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"the input {name} must be a tensor or a number: {value!r:.80}") from None


def as_phases(microstructure: Tensor) -> Tensor:
    """The phase numbers that the solver sees."""
    return microstructure.detach().round().to("cpu", torch.uint8)


def by_draw(calls: Sequence[Call], count: int) -> tuple[Tensor, dict[str, Tensor]]:
    """The phases (count * K, *shape) and inputs (count * K,) of all calls, draw after draw."""

    def interleaved(parts: list[Tensor]) -> Tensor:
        pairs = zip(parts, calls, strict=True)
        rows = [part.reshape(count, -1, *part.shape[len(call.batch) :]) for part, call in pairs]
        return torch.cat(rows, 1).flatten(0, 1)

    images = interleaved([as_phases(call.microstructures) for call in calls])
    inputs = {n: interleaved([c.inputs[n].detach().cpu() for c in calls]) for n in calls[0].inputs}
    return images, inputs


class SharedSurrogate:
    """Lets the model reuse the predictions that its guide has just made."""

    def __init__(self, surrogate: Predictor, ndim: int, calls: int) -> None:
        self._surrogate, self._ndim = surrogate, ndim
        self._kept: list[tuple[Call, TorchDistribution]] = []
        self._keeping = False
        self.calls = deque[Call](maxlen=calls)
        """Those of the model's latest run."""

    @contextmanager
    def keeping(self) -> Iterator[None]:
        self._kept, self._keeping = [], True
        try:
            yield
        finally:
            self._keeping = False

    def __call__(self, /, *arguments: Tensor, **inputs: Tensor) -> TorchDistribution:
        call = Call.of(arguments, inputs, self._ndim)
        self.calls.append(call)
        for earlier, prediction in self._kept:
            if _interchangeable(earlier, call):
                return prediction
        prediction = call.predicted(self._surrogate)
        if self._keeping and torch.is_grad_enabled():
            self._kept.append((call, prediction))
        return prediction


def _interchangeable(first: Call, second: Call) -> bool:
    """Equal values are not enough: a guide may have detached what the model differentiates."""
    return first.inputs.keys() == second.inputs.keys() and all(
        torch.equal(a, b) and same_history(a, b)
        for a, b in zip(first.tensors(), second.tensors(), strict=True)
    )
