"""A surrogate as plain values and arrays."""

import re
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from smo_pyro.options import Surrogate
from smo_pyro.support.archive import DamagedFile, Record, read_record
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location
from smo_pyro.surrogate.blocking import Blocking
from smo_pyro.surrogate.exact import BuiltInGeometry
from smo_pyro.surrogate.layout import Layout

FORMAT = 1
FORMAT_KEY = "smo_pyro_surrogate"
SUFFIX = ".npz"


class StoredSurrogate(BaseModel):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    smo_pyro_surrogate: Literal[1]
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
        return StoredSurrogate.model_validate(record)
    except ValidationError as error:
        key = ".".join(map(str, error.errors()[0]["loc"]))
        raise InputError(f"this surrogate is damaged, at {key}") from None


def needs_study(record: Record) -> bool:
    """Whether a run's record leaves out some of its surrogate."""
    if FORMAT_KEY not in record:
        return True
    stored = checked(record)
    return stored.settings.network is None or bool(stored.layout.exact and not stored.geometry)


def weights_of_run_format_1(record: Record) -> dict[str, np.ndarray]:
    """Those run folders hold a surrogate's weights alone, under other names."""
    weights = {}
    for key, array in record.items():
        key = re.sub(r"^(members\.\d+)\.(centre|spread|sign)$", r"\1.scaling.\2", key)
        key = key if key in ("centre", "spread") else f"ensemble.{key}"
        weights[key] = array
        if key.endswith(".scaling.sign"):
            weights[key.removesuffix("sign") + "knee"] = np.zeros_like(array)
    return weights
