"""The table [budget]."""

import os
from typing import Annotated, Protocol, Self, runtime_checkable

from pydantic import Field, InstanceOf, field_validator, model_validator

from smo_pyro.options.base import FEWEST_LABELS, Labels, OptionTable, Positive
from smo_pyro.support.errors import InputError
from smo_pyro.support.limits import MAX_LABELS


@runtime_checkable
class HoldsLabels(Protocol):
    """A `Result`."""

    @property
    def labels_used(self) -> int: ...


class Budget(OptionTable):
    """How many solves to buy, and when.

    Args:
        labels: Every solve that informs the design. Labels from `start_from` come on top.
        verify: Fresh draws that are solved for the score.
        initial: Labels in the first round; by default a quarter, from 16 to 128.
        per_round: Labels in each later round. By default the rounds grow with the total.
        stop_below: Stop once two rounds in a row change the believed score by less than this.
        start_from: Label sets, run folders and results, whose labels train from the first round.
        recheck: Solve one stored label of your own simulator again, before any is used.
        process_calls: For a process with no gradient, the most calls that inform the design; by
            default 8 a label. The verification's come on top.
        cheap: Solves of the cheap simulator in each round; by default 256, or fewer on large grids.
        before: Fresh solves of the present material, which inform nothing. By default 64, but no
            more than `verify`, where the process starts from a material that exists.
    """

    labels: Annotated[int, Field(ge=0, le=MAX_LABELS)] = 1536
    verify: Annotated[int, Field(ge=FEWEST_LABELS, le=MAX_LABELS)] = 1024
    initial: Annotated[int, Field(ge=FEWEST_LABELS, le=MAX_LABELS)] | None = None
    per_round: Labels | None = None
    stop_below: Positive | None = None
    start_from: tuple[str | InstanceOf[HoldsLabels], ...] = ()
    recheck: bool = True
    process_calls: Annotated[int, Field(ge=FEWEST_LABELS, le=MAX_LABELS)] | None = None
    cheap: Annotated[int, Field(ge=FEWEST_LABELS, le=MAX_LABELS)] | None = None
    before: Annotated[int, Field(ge=0, le=MAX_LABELS)] | None = None

    @field_validator("start_from", mode="before")
    @classmethod
    def _listed(cls, given: object) -> tuple[object, ...]:
        sources = given if isinstance(given, list | tuple) else [given]
        return tuple(os.fspath(s) if isinstance(s, os.PathLike) else s for s in sources)

    @model_validator(mode="after")
    def _enough_to_learn_from(self) -> Self:
        if self.labels < FEWEST_LABELS and not self.start_from:
            raise InputError(f"labels = {self.labels} is too few; use at least {FEWEST_LABELS}")
        if self.before and self.before < FEWEST_LABELS:
            raise InputError(
                f"before = {self.before} is too few; use 0, or {FEWEST_LABELS} or more"
            )
        if self.initial is not None and self.initial > self.labels:
            raise InputError(f"initial = {self.initial} exceeds labels = {self.labels}")
        if self.process_calls is not None and self.process_calls < self.labels:
            raise InputError(
                f"process_calls = {self.process_calls} is below labels = {self.labels}; "
                "each label needs a call"
            )
        return self
