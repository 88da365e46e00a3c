"""One call of a user's process, as a worker makes it. Imports no torch."""

import json
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smo_pyro.process.setting import Value
from smo_pyro.support.children import ProgramFailed
from smo_pyro.support.errors import InputError, RunError
from smo_pyro.support.generators import global_generators_seeded
from smo_pyro.support.limits import check_grid

type ProcessFunction = Callable[[dict[str, Value], np.random.Generator], object]

type Made = np.ndarray | str
"""A microstructure as uint8 phase numbers, or why there is none."""


class Call(NamedTuple):
    settings: dict[str, Value]
    seed: int

    @property
    def key(self) -> str:
        return json.dumps([self.settings, self.seed], sort_keys=True)

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value}" for name, value in self.settings.items())


@dataclass(frozen=True)
class Caller:
    function: ProcessFunction
    phases: int

    def __call__(self, call: Call) -> Made:
        try:
            with global_generators_seeded(call.seed):
                result = self.function(dict(call.settings), np.random.default_rng(call.seed))
        except (InputError, RunError):
            raise
        except MemoryError:
            raise RunError("the process ran out of memory; lower SMO_PYRO_WORKERS") from None
        except ProgramFailed as failure:
            return str(failure)
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"in {frame.name}, line {frame.lineno} of {frame.filename}"
            return f"it raised {type(error).__name__}: {error} ({place})"
        return "it returned None" if result is None else self._phase_numbers(result, call)

    def _phase_numbers(self, result: object, call: Call) -> Made:
        try:
            image = np.asarray(result, dtype=np.float64)
        except (TypeError, ValueError, RuntimeError):
            image = np.empty(0)
        if not np.isfinite(image).all():
            return "it returned nan or inf"
        if image.ndim not in (2, 3) or not image.size:
            raise InputError(
                f"the process returned {result!r:.80}; it must return a 2-D or 3-D array of "
                "phase numbers, or None where it fails"
            )
        check_grid(image.shape, "the shape of the process's result")
        if (image != image.round()).any() or image.min() < 0:
            raise InputError(
                f"the process returned values from {image.min():.3g} to {image.max():.3g} at "
                f"{call}; it must return phase numbers 0, 1, ..., so apply a threshold to a field"
            )
        if image.max() >= self.phases:
            raise InputError(
                f"the process returned phase {image.max():g} at {call}, but has {self.phases} "
                "phases; number them from 0, and set the process's `phases` if it has more"
            )
        return image.astype(np.uint8)


type Maker = Callable[[Caller, Sequence[Call]], list[Made]]
"""Makes calls, and answers in their order. A run's maker uses its workers and its store."""


def one_by_one(caller: Caller, calls: Sequence[Call]) -> list[Made]:
    return [caller(call) for call in calls]
