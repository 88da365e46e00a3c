"""An emulator as a tree of plain values and arrays, and back."""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from smo_pyro.emulation.emulator import Emulator
from smo_pyro.emulation.failing_solves import FailingSolves
from smo_pyro.emulation.feasibility import Feasibility
from smo_pyro.emulation.kernel import TwoFidelityKernel
from smo_pyro.emulation.quantity import Quantity
from smo_pyro.emulation.regression import Regression
from smo_pyro.emulation.replicates import Replicates
from smo_pyro.emulation.scale import Scale
from smo_pyro.emulation.scatter import Scatter
from smo_pyro.support.plain_data import Record

FORMAT = 2
ABSENT = -30.0  # the logarithm of a part that a kernel lacks


def emulator_record(emulator: Emulator) -> Record:
    quantities = {
        name: {
            "regression": _regression_record(quantity.regression),
            "scale": dict(vars(quantity.scale)),
            "factor": quantity.factor,
        }
        for name, quantity in emulator.quantities.items()
    }
    return {
        "format": FORMAT,
        "quantities": quantities,
        "correlation_root": emulator.correlation_root,
        "stages": [_stage_record(stage) for stage in emulator.stages],
        "input_scale": dict(vars(emulator.input_scale)),
    }


def emulator_from(record: Record) -> Emulator:
    if "format" not in record:
        return _from_format_1(record)
    quantities = {
        name: Quantity(
            _regression_from(one["regression"]), Scale(**_tensors(one["scale"])), one["factor"]
        )
        for name, one in record["quantities"].items()
    }
    stages = [Feasibility(**_tensors(one)) for one in record["stages"]]
    root = torch.as_tensor(record["correlation_root"])
    return Emulator(quantities, root, stages, Scale(**_tensors(record["input_scale"])))


def failures_record(failures: FailingSolves) -> Record:
    return vars(failures) | {"feasibility": _stage_record(failures.feasibility)}


def failures_from(record: Record) -> FailingSolves:
    return FailingSolves(
        Feasibility(**_tensors(record["feasibility"])),
        tuple(record["shape"]),
        record["phases"],
        tuple(record["inputs"]),
        torch.as_tensor(record["low"]),
        torch.as_tensor(record["extent"]),
    )


def _stage_record(stage: Feasibility) -> Record:
    return {field.name: getattr(stage, field.name) for field in fields(stage)}


def _regression_record(regression: Regression) -> Record:
    return {
        "data": regression.data._asdict(),
        "kernel": regression.kernel.logs,
        "between": regression.between,
        "scatter": dict(vars(regression.scatter)),
    }


def _regression_from(record: Record) -> Regression:
    return Regression(
        Replicates(**_tensors(record["data"])),
        TwoFidelityKernel(torch.as_tensor(record["kernel"])),
        torch.as_tensor(record["between"]),
        Scatter(**_tensors(record["scatter"])),
    )


@torch.random.fork_rng([])
def _from_format_1(record: Record) -> Emulator:
    """It predicts the same properties. The chance of failure is learnt anew from the same calls."""
    torch.default_generator.manual_seed(0)
    scales, input_scale = (_tensors(one) for one in record["scales"])
    quantities = {}
    for index, name in enumerate(record["names"]):
        scale = Scale(**{key: column[index] for key, column in scales.items()})
        regression = _matern_regression(**_tensors(record["properties"][index]))
        quantities[name] = Quantity(regression, scale, 1.0)
    stages = []
    if record["success"]:
        calls = _tensors(record["success"])
        stages = [Feasibility.fitted(calls["points"], calls["values"] == 0)]
    root = torch.as_tensor(record["correlation_root"])
    return Emulator(quantities, root, [one for one in stages if one], Scale(**input_scale))


def _matern_regression(
    points: Tensor, values: Tensor, is_true: Tensor, kernel: Tensor, noise: Tensor
) -> Regression:
    """Format 1 has a kernel with no slopes, and the first of the scatter's weights."""
    data, _ = Replicates.of(torch.cat([points, ~is_true[:, None]], 1), values)
    lengths, (true, approximate, logit) = kernel[:-3], kernel[-3:]
    rest = kernel.new_tensor([true, ABSENT, approximate - true, logit])
    logs = torch.cat([torch.full_like(lengths, ABSENT), lengths, rest])
    prior = Scatter.prior(points.shape[1], 1)
    weights = pad(noise, (0, prior.weights.shape[1] - len(noise)))[None]
    scatter = Scatter(weights, 0 * prior.root, prior.frequencies)
    return Regression(data, TwoFidelityKernel(logs[None]), kernel.new_zeros(1, 1), scatter)


def _tensors(arrays: Mapping[str, np.ndarray]) -> dict[str, Tensor]:
    return {name: torch.as_tensor(array) for name, array in arrays.items()}
