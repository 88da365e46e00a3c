"""An append-only file of solves: one checksummed line of JSON each, written as it finishes."""

import base64
import hashlib
import json
import logging
import os
import zlib
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from smo_pyro.labels.workers import label_stream
from smo_pyro.labels.workers.stream import progress_bar

logger = logging.getLogger(__name__)


def sealed(entry: dict[str, Any]) -> str:
    """The entry as one line of JSON, with a checksum."""
    return json.dumps(entry | {"crc": zlib.crc32(json.dumps(entry).encode())})


def unsealed(line: bytes) -> dict[str, Any] | None:
    """The entry, or None where the line is damaged."""
    try:
        entry = json.loads(line)
        return entry if entry.pop("crc") == zlib.crc32(json.dumps(entry).encode()) else None
    except (ValueError, KeyError, AttributeError, TypeError):
        return None


def image_digest(image: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(image, np.uint8).data).hexdigest()[:16]


class LabelLog:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._solves: dict[tuple[str, int, str], np.ndarray | None] = {}
        self.closed: dict[str, int] = {}
        """The size of each batch that was labelled to its end."""
        data = path.read_bytes() if path.exists() else b""
        self._torn = bool(data) and not data.endswith(b"\n")
        damaged = []
        for number, line in enumerate(data.split(b"\n"), 1):
            if entry := unsealed(line):
                self._remember(entry)
            elif line:
                damaged.append(number)
        if damaged:
            logger.warning(
                "%s is damaged at line %s; its other labels are kept",
                path,
                ", ".join(map(str, damaged[:5])),
            )

    def _remember(self, entry: dict[str, Any]) -> None:
        if "closed" in entry:
            self.closed[entry["batch"]] = entry["closed"]
            return
        maps = np.frombuffer(base64.b64decode(entry.get("maps", "")), "<f4")
        row = None if entry["values"] is None else np.concatenate([entry["values"], maps])
        self._solves[entry["batch"], entry["index"], entry["image"]] = row

    def append(self, entries: Iterable[dict[str, Any]]) -> None:
        entries = list(entries)
        text = "\n" * self._torn + "".join(sealed(entry) + "\n" for entry in entries)
        with self.path.open("ab") as file:
            self._torn = True  # until the write is known to be whole
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        self._torn = False
        for entry in entries:
            self._remember(entry)

    def label(
        self, batch: str, simulator: Any, images: np.ndarray, seeds: Sequence[int] | np.ndarray
    ) -> np.ndarray:
        """(N, outputs), with nan for a failed solve. Only what is not stored gets solved.

        Failures are tried again until their batch has once run to its end, so that an outage
        that stopped the run does not use up the budget.
        """
        keys = [(batch, index, image_digest(image)) for index, image in enumerate(images)]
        final = batch in self.closed
        missing = [
            index
            for index, key in enumerate(keys)
            if key not in self._solves or (self._solves[key] is None and not final)
        ]
        if missing:
            width = sum(map(bool, simulator.outputs))  # sensitivities follow, in nameless columns
            stream = label_stream(
                simulator,
                images[missing],
                np.asarray(seeds)[missing],
                succeeded=sum(self._solves.get(key) is not None for key in keys),
            )
            with closing(stream), progress_bar(len(missing)) as progress:
                for chunk in stream:
                    self.append(
                        _entry(keys[missing[index]], values, width, chunk.errors.get(int(index)))
                        for index, values in zip(chunk.indices, chunk.values, strict=True)
                    )
                    progress.update(len(chunk.indices))
        if not final:
            self.append([{"batch": batch, "closed": len(images)}])
        failed = [np.nan] * len(simulator.outputs)
        rows = [failed if (row := self._solves[key]) is None else row for key in keys]
        return np.array(rows, dtype=np.float64).reshape(len(keys), len(failed))


def _entry(
    key: tuple[str, int, str], row: np.ndarray, width: int, error: str | None
) -> dict[str, Any]:
    entry: dict[str, Any] = dict(zip(("batch", "index", "image"), key, strict=True))
    if not np.isfinite(row).all():
        return entry | {"values": None, "error": error or "the result was not finite"}
    entry["values"] = row[:width].tolist()
    if len(row) > width:
        entry["maps"] = base64.b64encode(row[width:].astype("<f4").tobytes()).decode()
    return entry
