"""A surrogate as plain values and arrays."""

import re
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from pydantic import BaseModel, ConfigDict, ValidationError

from smo_pyro.options import Surrogate
from smo_pyro.support.archive import DamagedFile, Record, read_record
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location
from smo_pyro.surrogate.blocking import Blocking
from smo_pyro.surrogate.exact import BuiltInGeometry
from smo_pyro.surrogate.last_layer import square_root
from smo_pyro.surrogate.layout import Layout

FORMAT = 2
FORMAT_KEY = "smo_pyro_surrogate"
SUFFIX = ".npz"
POOLED_READOUT = r"ensemble\.members\.\d+\.network\.readout\.weight"


class StoredSurrogate(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    smo_pyro_surrogate: Literal[1, 2]
    names: tuple[str, ...]
    layout: Layout
    settings: Surrogate
    """Its `network` is None for a user's own, whose code is not stored."""
    geometry: BuiltInGeometry | None
    blockings: dict[str, Blocking]
    ranges: dict[str, tuple[float, float]]
    errors: dict[str, float]
    seen: np.ndarray
    weights: dict[str, np.ndarray]


def read_surrogate(path: Location) -> Record:
    try:
        return read_record(Path(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except DamagedFile:
        raise InputError(
            f"{path} is damaged or is no surrogate; name a file made by `train` or `save`"
        ) from None


def checked(record: Record) -> StoredSurrogate:
    version = record.get(FORMAT_KEY) if isinstance(record, dict) else None
    if not isinstance(version, int):
        raise InputError("this is no surrogate; name a file made by `train` or `save`")
    if version > FORMAT:
        raise InputError(
            f"this surrogate has format {version}, but this release reads up to {FORMAT}; "
            "upgrade smo-pyro"
        )
    try:
        stored = StoredSurrogate.model_validate(record)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"this surrogate is damaged, at {key}") from None
    if version == 1:
        stored.weights = with_last_layers(stored.weights)
    return stored


def needs_study(record: Record) -> bool:
    """Whether a run's record leaves out some of its surrogate."""
    if FORMAT_KEY not in record:
        return True
    stored = checked(record)
    return stored.settings.network is None or bool(stored.layout.exact and not stored.geometry)


def with_last_layers(weights: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Format 1 held a last layer's posterior under other names, and only with cheap outputs."""
    weights = dict(weights)
    for key in [key for key in weights if re.fullmatch(POOLED_READOUT, key)]:
        member, features = key.removesuffix("network.readout.weight"), weights[key].shape[-1]
        if f"{member}scaling.sign" not in weights:  # a network of the user's own
            continue
        outputs = len(weights[f"{member}scaling.sign"])
        no_root = np.zeros((outputs, features + 1, features + 1), np.float32)
        root = torch.from_numpy(weights.pop(f"{member}doubt", no_root))
        centre = weights.pop(f"{member}middle", np.zeros(features, np.float32))
        weights[f"{member}last_layer.root"] = square_root(root).numpy()
        weights[f"{member}last_layer.centre"] = centre
    return weights
