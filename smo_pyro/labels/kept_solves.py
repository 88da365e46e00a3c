"""Solves of pictures, kept in a journal so that none is made twice.

A line holds `format`, digests of the `physics` and of the `image`, its `seed` and its `values`.
Failed solves are not kept, since their cause may pass.
"""

import hashlib
import json
import logging
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from smo_pyro.identity.description import describe_simulator
from smo_pyro.labels.recheck import recheck
from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.labels.workers import label_stream
from smo_pyro.labels.workers.stream import progress_bar
from smo_pyro.physics.simulator import Simulator
from smo_pyro.support.errors import InputError
from smo_pyro.support.journal import Journal

logger = logging.getLogger(__name__)

FORMAT = 1


class KeptSolves:
    def __init__(self, path: Path) -> None:
        self._journal = Journal(path)
        lines = self._journal.read()
        if any(line["format"] > FORMAT for line in lines):
            raise InputError(f"{path} was written by a later release; upgrade smo-pyro")
        self._values = {(line["physics"], line["image"]): line["values"] for line in lines}

    def solve(self, simulator: Simulator, images: Sequence[np.ndarray]) -> list[np.ndarray | str]:
        """For each image its outputs, or why its solve failed."""
        described = [describe_simulator(simulator), list(simulator.outputs)]
        physics = _digest(json.dumps(described, sort_keys=True).encode())
        keys = [_digest(str(image.shape).encode() + image.tobytes()) for image in images]
        distinct = dict(zip(keys, images, strict=True))
        kept = [key for key in distinct if (physics, key) in self._values]
        if 0 < len(kept) < len(distinct):
            kept = self._still_true(simulator, physics, {key: distinct[key] for key in kept})
        missing = dict(distinct)
        for key in kept:
            del missing[key]
        errors: dict[str, str] = {}
        for shape in dict.fromkeys(image.shape for image in missing.values()):
            alike = {key: image for key, image in missing.items() if image.shape == shape}
            errors |= self._solve(simulator, physics, alike, len(kept))
        return [errors.get(key) or np.array(self._values[physics, key]) for key in keys]

    def _solve(
        self, simulator: Simulator, physics: str, images: dict[str, np.ndarray], succeeded: int
    ) -> dict[str, str]:
        keys, errors = list(images), {}
        stream = label_stream(simulator, _specimens(images), succeeded=succeeded)
        with closing(stream), progress_bar(len(keys)) as progress:
            for rows, labels in stream:
                lines = []
                for place, row in enumerate(rows.tolist()):
                    if not labels.solved[place]:
                        errors[keys[row]] = labels.errors.get(place, "it was not finite")
                        continue
                    values = self._values[physics, keys[row]] = labels.values[place].tolist()
                    line = {"format": FORMAT, "physics": physics, "image": keys[row]}
                    lines.append(line | {"seed": _seed(keys[row]), "values": values})
                self._journal.append(lines)
                progress.update(len(rows))
        return errors

    def _still_true(
        self, simulator: Simulator, physics: str, images: dict[str, np.ndarray]
    ) -> list[str]:
        """Before new solves join the kept ones, a user's simulator must repeat one of those."""
        key, image = next(reversed(images.items()))
        labels = LabelRecords(_specimens({key: image}), np.array([self._values[physics, key]]))
        try:
            recheck(simulator, labels, self._journal.path, vouched=False)
        except InputError:
            logger.warning("The simulator's answers have changed, so all is solved again")
            return []
        return list(images)


def _specimens(images: dict[str, np.ndarray]) -> Specimens:
    return Specimens(np.stack(list(images.values())), np.array([_seed(key) for key in images]))


def _seed(key: str) -> int:
    return int(key[:7], 16)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
