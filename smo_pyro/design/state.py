"""All that a design loop knows between two steps."""

from dataclasses import dataclass, field, replace
from typing import Self

from torch import Tensor

from smo_pyro.design.cheap import CheapLabels
from smo_pyro.design.dataset import Batch, Dataset
from smo_pyro.emulation.calls import History
from smo_pyro.emulation.emulator import Emulator
from smo_pyro.emulation.failing_solves import FailingSolves
from smo_pyro.inference.forward import Design
from smo_pyro.labels.record import LabelRecords
from smo_pyro.surrogate.learner import TrainedSurrogate
from smo_pyro.surrogate.posterior import NetworkPosterior
from smo_pyro.surrogate.protocol import Posterior, Predictor


@dataclass(frozen=True)
class Round:
    """How one round went. No later step depends on more than `believed` and `change`."""

    labels: int
    """Labels bought up to and including this round."""
    believed: float
    """The score of this round's design, according to this round's surrogate."""
    change: float | None
    """How far that belief moved since the round before."""
    bound: list[float]
    """The bound at each SVI step of the search for the best design."""
    converged: bool
    seconds: dict[str, float]


@dataclass(frozen=True)
class Learnt:
    """What a backend makes of the labels."""

    surrogate: TrainedSurrogate
    emulator: Emulator | None = None
    """For a process with no gradient, from its settings to properties."""
    failures: FailingSolves | None = None
    """Where solves fail, unless the emulator knows that."""

    @property
    def posterior(self) -> Posterior:
        if self.emulator is not None:
            return self.emulator
        return NetworkPosterior(self.surrogate, self.failures)


@dataclass(frozen=True)
class RoundState:
    """What one round found."""

    design: Design
    candidates: list[Design]
    """Other designs that may be the best."""
    guide_state: dict[str, Tensor]
    surrogate: TrainedSurrogate
    front: list[Design] = field(default_factory=list)
    """For a trade-off, all designs. `design` is then the most balanced of them."""
    emulator: Emulator | None = None
    """For a process with no gradient, from its settings to properties."""
    failures: FailingSolves | None = None
    """Where solves fail, unless the emulator knows that."""

    @property
    def posterior(self) -> Posterior:
        return Learnt(self.surrogate, self.emulator, self.failures).posterior

    @property
    def predictor(self) -> Predictor:
        """What the model is given as its surrogate."""
        return self.emulator or self.surrogate

    @property
    def designs(self) -> list[Design]:
        return self.front or [self.design]


@dataclass(frozen=True)
class State:
    seed: int
    data: Dataset
    bought: int = 0
    rounds: tuple[Round, ...] = ()
    latest: RoundState | None = None
    calls: History = ()
    cheap: CheapLabels = field(default_factory=dict)

    def with_labels(self, batch: Batch, labels: LabelRecords, cheap: CheapLabels) -> Self:
        data = self.data.extended(labels, batch.origins, len(self.rounds))
        calls = self.calls if batch.calls is None else (*self.calls, (batch.calls, labels))
        known = dict(self.cheap)
        for key, new in cheap.items():
            known[key] = LabelRecords.joined([known[key], new]) if key in known else new
        return replace(self, data=data, bought=self.bought + len(labels), calls=calls, cheap=known)

    def with_round(self, summary: Round, found: RoundState) -> Self:
        return replace(self, rounds=(*self.rounds, summary), latest=found)
