"""The distribution of the properties at any settings, learnt from all calls of a process."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from smo_pyro.emulation.calls import History
from smo_pyro.emulation.gaussian_process import GaussianProcess, thinned
from smo_pyro.labels.record import Specimens
from smo_pyro.surrogate.learner import TrainedSurrogate
from smo_pyro.surrogate.prediction import Columns, Prediction
from smo_pyro.surrogate.protocol import predictions

MOST_ROWS = 1280  # the cost grows as their cube
PRIOR_ROWS = 8  # the weight of "uncorrelated"
RECENT_LABELS = 96  # the newest lie nearest the design, so they give the correlation there
LEAST_CHANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Scale:
    """Standardises columns. One that is never negative may span decades, so it goes by its log."""

    is_log: Tensor
    shift: Tensor
    centre: Tensor
    spread: Tensor

    @classmethod
    def of(cls, values: Tensor) -> Self:
        is_log = (values >= 0).all(0) & (values > 0).any(0)
        small = (
            values.where(values > 0, torch.nan).nanquantile(0.05, dim=0) if values.numel() else 0
        )
        shift = torch.where(is_log, small / 4, 0).double()
        warped = torch.where(is_log, (values + shift).log(), values)
        centre = warped.mean(0)
        spread = (warped - centre).square().mean(0).sqrt()
        least = 1e-6 * torch.where(is_log | (centre == 0), 1, centre.abs())
        return cls(is_log, shift, centre, spread.maximum(least))

    def standard(self, values: Tensor) -> Tensor:
        positive = torch.where(self.is_log, values.clamp(min=0) + self.shift, 1)
        return (torch.where(self.is_log, positive.log(), values) - self.centre) / self.spread

    def moments(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """A standardised normal's mean and variance -> a mean and a deviation in own units."""
        mean, variance = self.centre + self.spread * mean, self.spread.square() * variance
        # Where little is known, a log-normal's mean would promise far too much.
        size = (self.is_log * (mean + variance.clamp(max=0.25) / 2)).exp()
        return torch.where(self.is_log, size - self.shift, mean), size * variance.sqrt()


@dataclass(frozen=True, eq=False)
class Emulator:
    """Takes a surrogate's place, for the "microstructures" (..., 1, F) of a `StandIn`."""

    names: tuple[str, ...]
    properties: list[GaussianProcess]
    scale: Scale
    input_scale: Scale
    correlation_root: Tensor
    success: GaussianProcess | None
    """Of 0 for a call that succeeds and -1 for one that fails. None if none has failed."""

    def __call__(self, settings: Tensor, /, **inputs: Tensor) -> Prediction:
        return self.predict(settings, inputs)

    def predict(
        self, settings: Tensor, inputs: Mapping[str, Tensor], *, sure: bool = False
    ) -> Prediction:
        """With `sure`, the prediction holds the process's scatter but not the emulator's doubt."""
        batch = settings.shape[:-2]
        points = _points(settings.reshape(batch.numel(), -1), inputs, self.input_scale)
        if (points == points[0]).all():  # as for all draws of a design without scatter
            points = points.mean(0, keepdim=True)
        parts = zip(*(one.predict(points, sure=sure) for one in self.properties), strict=True)
        mean, deviation = self.scale.moments(*(torch.stack(part, 1) for part in parts))
        root = deviation[..., None] * self.correlation_root
        if len(points) > 1:
            mean, root = mean.unflatten(0, batch), root.unflatten(0, batch)
        else:
            mean, root = mean[0].expand(*batch, -1), root[0]
        typical = self.scale.moments(points.new_zeros(()), points.new_ones(()))
        mean, root, centre, spread = (
            x.to(settings.device, torch.float32) for x in (mean, root, *typical)
        )
        return Prediction(mean, root, Columns(self.names, centre, spread, {}))

    def log_success(self, settings: Tensor) -> Tensor:
        """(...): the log of the chance that a call gives a microstructure."""
        if self.success is None:
            return settings.new_zeros(settings.shape[:-2])
        points = settings.reshape(-1, settings.shape[-1]).cpu().double()
        chance = 1 + self.success.predict(points, sure=True)[0]
        # A regression smooths a cliff, so the factor is squared to keep a design off its edge.
        return 2 * chance.clamp(LEAST_CHANCE, 1).log().reshape(settings.shape[:-2]).to(settings)

    def to_record(self) -> dict[str, Any]:
        def plain(part: GaussianProcess | Scale) -> dict[str, Tensor]:
            return {field.name: getattr(part, field.name) for field in fields(part)}

        return {
            "names": self.names,
            "properties": [plain(one) for one in self.properties],
            "scales": [plain(self.scale), plain(self.input_scale)],
            "correlation_root": self.correlation_root,
            "success": self.success and plain(self.success),
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        def tensors(arrays: Mapping[str, np.ndarray]) -> dict[str, Tensor]:
            return {name: torch.as_tensor(array) for name, array in arrays.items()}

        scale, input_scale = (Scale(**tensors(one)) for one in record["scales"])
        return cls(
            tuple(record["names"]),
            [GaussianProcess(**tensors(one)) for one in record["properties"]],
            scale,
            input_scale,
            torch.as_tensor(record["correlation_root"]),
            record["success"] and GaussianProcess(**tensors(record["success"])),
        )


@torch.no_grad()
def fitted_emulator(
    history: History, columns: Mapping[str, int], surrogate: TrainedSurrogate, chunk: int
) -> Emulator:
    """From the labels, and from the surrogate's predictions for the other microstructures.

    `columns` says where each property stands among the simulator's outputs.
    """
    solved = [labels[labels.solved] for _, labels in history]
    settings = np.concatenate(
        [calls.labelled[labels.solved] for calls, labels in history]
        + [calls.unlabelled for calls, _ in history]
    )
    specimens = Specimens.joined([s.specimens for s in solved] + [c.spare for c, _ in history])
    labelled = torch.from_numpy(np.concatenate([s.values for s in solved])[:, [*columns.values()]])
    true, others = torch.arange(len(specimens)).tensor_split([len(labelled)])
    true = _newest_and_some(true, max(MOST_ROWS // 2, MOST_ROWS - len(others)))
    others = _newest_and_some(others, MOST_ROWS - len(true))
    predicted = [p.mean.double() for p in predictions(surrogate, specimens[others.numpy()], chunk)]
    values, rows = torch.cat([labelled[true], *predicted]), torch.cat([true, others])
    values = _without_caps(values, list(columns), surrogate)
    scale = Scale.of(values[: len(true)] if len(true) >= PRIOR_ROWS else values)
    inputs = {name: torch.from_numpy(column)[rows] for name, column in specimens.inputs.items()}
    input_scale = Scale.of(_table(inputs, len(rows)))
    points = _points(torch.from_numpy(settings)[rows], inputs, input_scale)
    # Without labels of its own, as after `start_from`, a run must take the surrogate's word.
    is_true = (rows < len(labelled)) | (not len(labelled))
    fits = [GaussianProcess.fitted(points, column, is_true) for column in scale.standard(values).T]
    errors = torch.stack([fit.left_out_errors() for fit in fits], 1)[is_true][-RECENT_LABELS:]
    root = _correlation_root(errors)
    return Emulator(tuple(columns), fits, scale, input_scale, root, _success(history))


def _without_caps(values: Tensor, names: list[str], surrogate: TrainedSurrogate) -> Tensor:
    """A blocked sample's tortuosity of 1e9 would drown all else, so it counts as merely large."""
    ceilings = {name: blocking.ceiling for name, blocking in surrogate.blockings.items()}
    return values.minimum(values.new_tensor([ceilings.get(name) or torch.inf for name in names]))


def _newest_and_some(rows: Tensor, most: int) -> Tensor:
    """The newest rows lie near the design, and the older ones show the rest."""
    older, newest = rows.tensor_split([max(0, len(rows) - most // 2)])
    return torch.cat([thinned(older, most - len(newest)), newest])


def _table(inputs: Mapping[str, Tensor], count: int) -> Tensor:
    columns = [inputs[name].reshape(count, 1).cpu().double() for name in sorted(inputs)]
    return torch.cat([torch.empty(count, 0, dtype=torch.float64, device="cpu"), *columns], 1)


def _points(settings: Tensor, inputs: Mapping[str, Tensor], input_scale: Scale) -> Tensor:
    """Inputs get the spread of a setting that is drawn evenly from its range."""
    others = 0.5 + input_scale.standard(_table(inputs, len(settings))) / 12**0.5
    return torch.cat([settings.cpu().double(), others], 1)


def _correlation_root(errors: Tensor) -> Tensor:
    errors = errors / errors.square().mean(0).sqrt().clamp(min=1e-12)
    products = errors.T @ errors + PRIOR_ROWS * torch.eye(errors.shape[1])
    size = products.diagonal().sqrt()
    return torch.linalg.cholesky(products / size.outer(size))


def _success(history: History) -> GaussianProcess | None:
    failed = torch.from_numpy(np.concatenate([calls.failed for calls, _ in history]))
    if not len(failed):
        return None
    made = [part for calls, _ in history for part in (calls.labelled, calls.unlabelled)]
    points = torch.cat([failed, torch.from_numpy(np.concatenate(made))]).double()
    rows = thinned(torch.arange(len(points)), MOST_ROWS)
    outcomes = -(rows < len(failed)).double()
    return GaussianProcess.fitted(points[rows], outcomes, torch.ones_like(rows, dtype=torch.bool))
