"""Active learning: label, train, optimise, and label again where the optimiser is heading."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import torch

from smo_pyro.design.dataset import Dataset, sensitivities_of
from smo_pyro.design.proposal import RoundState, active_batch, initial_batch
from smo_pyro.design.result import Round
from smo_pyro.design.schedule import has_settled, round_size
from smo_pyro.design.search import believed_score, search
from smo_pyro.design.seeding import seeded
from smo_pyro.design.study import Study
from smo_pyro.inference.forward import ForwardModel
from smo_pyro.run_folder.folder import RunFolder, round_file
from smo_pyro.surrogate.learner import TrainedSurrogate

logger = logging.getLogger(__name__)


def new_surrogate(study: Study, forward: ForwardModel) -> TrainedSurrogate:
    source = sensitivities_of(study, forward.shape)
    maps = math.prod(source.map_shape[:2]) if source else 0
    size, device = len(study.names), study.inference.device
    return TrainedSurrogate(study.surrogate, forward.shape, study.phases, size, maps, device)


def lead_from(record: dict[str, Any], study: Study, forward: ForwardModel) -> RoundState:
    """The designs, guide and surrogate of a stored round."""

    def tensors(arrays: dict[str, np.ndarray]) -> dict[str, torch.Tensor]:
        return {name: torch.from_numpy(array) for name, array in arrays.items()}

    with torch.random.fork_rng([]):
        surrogate = new_surrogate(study, forward)
    surrogate.load_state_dict(tensors(record["surrogate"]))
    rivals = [tensors(rival) for rival in record["rivals"]]
    return RoundState(tensors(record["design"]), rivals, tensors(record["guide"]), surrogate)


class Loop:
    """Each stage is stored as it ends and seeded on its own, so a resumed run is the same run."""

    def __init__(self, study: Study, forward: ForwardModel, data: Dataset, seed: int) -> None:
        self.study, self.forward, self.data, self.seed = study, forward, data, seed
        self.rounds: list[Round] = []
        self.lead: RoundState | None = None
        self.bought = 0
        self._seconds: dict[str, float] = {}

    def run(self, folder: RunFolder) -> None:
        budget = self.study.budget
        while not self.rounds or self.bought < budget.labels:
            if has_settled(budget, self.rounds):
                logger.info("Stopping at %d labels: more no longer help", self.bought)
                break
            self._round(folder, len(self.rounds))

    def _round(self, folder: RunFolder, index: int) -> None:
        self._seconds = {}
        name = f"{index:03d}"
        size = folder.labels.closed.get(name, round_size(self.study.budget, self.bought, not index))
        with self._stage("acquisition"):
            batch = folder.stored(f"batches/{name}.npz", partial(self._propose, size))
        images = batch["microstructures"]
        with self._stage("labels"):
            simulator = sensitivities_of(self.study, self.forward.shape) or self.study.simulator
            outputs = folder.labels.label(name, simulator, images, batch["seeds"])
        self.bought += len(images)
        self.data = self.data.extended(images, outputs, batch["origins"], index)
        record = folder.stored(round_file(index), self._learn)
        self.lead = lead_from(record, self.study, self.forward)
        self.rounds.append(Round(**record["round"]))
        logger.info("%d labels: the surrogate expects %.3g", self.bought, self.rounds[-1].believed)

    def _propose(self, size: int) -> dict[str, Any]:
        if self.lead is None:
            return initial_batch(self.forward, size)
        return active_batch(self.study, self.forward, self.lead, size)

    def _learn(self) -> dict[str, Any]:
        study, forward, lead = self.study, self.forward, self.lead
        with self._stage("training"):
            surrogate: Any = lead.surrogate if lead else new_surrogate(study, forward)
            surrogate.learn(*self.data.split(study))
        with self._stage("inference"):
            found = search(study, forward, surrogate, [lead.design, *lead.rivals] if lead else [])
        with self._stage("belief"):
            believed = believed_score(forward, found.best.design, surrogate)
        change = abs(believed - self.rounds[-1].believed) if lead else None
        best = found.best
        summary = Round(self.bought, believed, change, best.bound, best.converged, self._seconds)
        return {
            "round": asdict(summary),
            "design": best.design,
            "rivals": found.rivals,
            "guide": best.guide_state,
            "surrogate": dict(surrogate.state_dict()),
        }

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        # Beliefs share their noise across rounds, so that their changes mean something.
        with seeded(self.seed, name, 0 if name == "belief" else len(self.rounds)):
            yield
        self._seconds[name] = time.perf_counter() - start
