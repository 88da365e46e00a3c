"""How a study spends its labels and its time. These are also the study file's tables."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from smo_pyro.errors import InputError
from smo_pyro.limits import MAX_LABELS

Count = Annotated[int, Field(ge=1, le=1_000_000)]
Labels = Annotated[int, Field(ge=1, le=MAX_LABELS)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, lt=1)]

CHOICES = {
    "network": ("pooled", "paper"),
    "covariance": ("diagonal", "full"),
    "guide": ("low-rank", "joint", "mean-field", "prior"),
    "rule": ("auto", "utility-variance", "log-score", "predictive-variance", "random"),
    "candidates": ("auto", "prior", "guide", "initial"),
}
FEWEST_LABELS = 16


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _normalise_choices(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        chosen = dict(given)
        for key in CHOICES.keys() & cls.model_fields.keys() & given.keys():
            # "file.py:name" is resolved by the study reader.
            if isinstance(given[key], str) and ":" not in given[key]:
                chosen[key] = given[key].strip().lower().replace("_", "-")
                if chosen[key] not in CHOICES[key]:
                    options = ", ".join(CHOICES[key])
                    raise InputError(f"{key} = {given[key]!r} is unknown; use one of {options}")
        return chosen

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some settings changed."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        try:
            return type(self)(**given | changes)
        except ValidationError as error:
            first = error.errors()[0]
            key = ".".join(map(str, first["loc"]))
            raise InputError(f"{type(self).__name__} {key}: {first['msg']}") from None


class Budget(Settings):
    """How many solves to buy, and when."""

    labels: Annotated[int, Field(ge=0, le=MAX_LABELS)] = 1536
    """Every solve that informs the design. Labels from `start_from` come on top."""
    verify: Annotated[int, Field(ge=FEWEST_LABELS, le=MAX_LABELS)] = 1024
    initial: Annotated[int, Field(ge=FEWEST_LABELS, le=MAX_LABELS)] | None = None
    per_round: Labels | None = None
    stop_below: Positive | None = None
    """Stop once two rounds in a row change the believed score by less than this."""
    start_from: tuple[str, ...] = ()
    """Label sets to train on from the first round."""

    @model_validator(mode="after")
    def _enough_to_learn_from(self) -> Self:
        if self.labels < FEWEST_LABELS and not self.start_from:
            raise InputError(f"labels = {self.labels} is too few; use at least {FEWEST_LABELS}")
        if self.initial is not None and self.initial > self.labels:
            raise InputError(f"initial = {self.initial} exceeds labels = {self.labels}")
        return self


class Surrogate(Settings):
    """The surrogate and its training."""

    network: Any = "pooled"
    """A name, or a torch module or function from microstructures to a distribution."""
    ensemble: Annotated[int, Field(ge=1, le=64)] = 1
    covariance: str = "full"
    derivatives: bool = True
    """Also learn from the derivative of each label by each pixel, where the simulator has it."""
    steps: Count | None = None
    """Optimiser steps per round: by default 300, or three passes over the labels if more."""
    batch_size: Count = 16
    step_size: Positive = 5e-3
    weight_decay: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.01
    augment: bool = True
    holdout: Share = 0.4
    """Share of each round's labels that calibrates the surrogate, and trains it a round later."""


class Inference(Settings):
    """Variational EM."""

    elbo: Any = None
    """A Pyro ELBO: its name, class or an instance. By default the importance-weighted bound."""
    optimizer: Any = "Adam"
    """A Pyro optimiser: its name, constructor or an instance."""
    particles: Annotated[int, Field(ge=2, le=65536)] = 16
    steps: Count = 160
    """The most SVI steps per start and round."""
    e_steps: Count | None = None
    m_steps: Count | None = None
    step_size: Positive = 0.25
    guide_step_size: Positive | None = None
    rank: Annotated[int, Field(ge=1, le=1024)] = 4
    starts: Annotated[int, Field(ge=1, le=1024)] = 2
    tempering: Share = 0.2
    """The effective sample size, as a share, that tempering keeps; 0 turns tempering off."""
    device: str = "cpu"
    """Where the surrogate and SVI run."""


class Acquisition(Settings):
    """Which microstructures to label next."""

    rule: Any = "auto"
    """A name, or a function (prediction, objective) -> one merit per candidate."""
    candidates: str = "auto"
    pool: Annotated[float, Field(ge=1, le=1000)] = 2
    """Candidates per label."""
    explore: Share = 0.5
    """Share of each round's labels spent away from the best design."""


# Values for the study file's tables; a key that the study gives itself wins.
PRESETS: dict[str, dict[str, dict[str, Any]]] = {
    "paper": {
        "process": {"start_spread": (1.0, 1.0)},
        "budget": {"labels": 6144, "initial": 2048, "per_round": 1024},
        "surrogate": {
            "network": "paper",
            "covariance": "diagonal",
            "steps": 1000,
            "batch_size": 128,
            "step_size": 3e-3,
            "weight_decay": 1e-5,
            "augment": False,
            "holdout": 0.0,
        },
        "inference": {
            "elbo": "Trace_ELBO",
            "rank": 50,
            "particles": 32,
            "step_size": 0.15,
            "starts": 1,
            "steps": 400,
            "guide_step_size": 1e-3,
            "tempering": 0.8,
        },
        "acquisition": {"pool": 4, "explore": 0.0},
    }
}
