"""A tree of plain values and arrays, stored as one .npz file without pickles."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from smo_pyro.support.errors import RunError
from smo_pyro.support.files import atomic_write
from smo_pyro.support.plain_data import Record

ARRAY = "$array"


class DamagedFile(Exception):
    pass


def write_record(path: Path, record: Record, *, gaps: bool = False) -> None:
    """With `gaps`, arrays may hold NaN for what is missing."""
    arrays: dict[str, Any] = {}

    def store_array(value: Any) -> dict[str, str]:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        if not (gaps or np.isfinite(array).all()):
            raise ValueError("not finite")
        name = f"array_{len(arrays)}"
        arrays[name] = array
        return {ARRAY: name}

    try:
        tree = json.dumps(record, default=store_array, allow_nan=False)
    except ValueError:
        raise RunError(f"{path} was not written: it would hold nan or inf") from None
    with atomic_write(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, tree=np.frombuffer(tree.encode(), np.uint8), **arrays)


def read_record(path: Path) -> Record:
    """The zip format's checksums reveal damage."""
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as arrays:
                return json.loads(
                    arrays["tree"].tobytes(),
                    object_hook=lambda node: arrays[node[ARRAY]] if ARRAY in node else node,
                )
        except MemoryError:
            raise
        except Exception as error:  # zipfile, zlib and numpy each raise their own kinds
            raise DamagedFile(f"{path} is damaged ({type(error).__name__})") from error
