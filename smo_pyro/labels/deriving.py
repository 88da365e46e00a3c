"""Adds the derived properties to solved labels, on the workers. No call is made twice."""

import hashlib
import json
import logging
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from smo_pyro.labels.record import LabelRecords, Specimens
from smo_pyro.labels.workers import label_all, map_stream
from smo_pyro.physics.derivation import Derivation
from smo_pyro.physics.derived import Derived, Outcome
from smo_pyro.physics.inputs import inputs_of
from smo_pyro.physics.simulator import Simulator, known_inputs
from smo_pyro.process.setting import Value
from smo_pyro.support.errors import RunError
from smo_pyro.support.journal import Journal

logger = logging.getLogger(__name__)

HOPELESS = 8  # failures before the first success
LONGEST_WAIT = 0.2  # seconds of quick calls that share one write to the disk

type Call = tuple[dict[str, Value], int]
"""The arguments and the seed."""


def for_solver(simulator: Simulator, specimens: Specimens) -> Specimens:
    """Without the inputs that it does not take."""
    return specimens.with_only(known_inputs(simulator))


def label_study(
    simulator: Simulator, derivation: Derivation | None, specimens: Specimens
) -> LabelRecords:
    """Solved and derived properties, of which nothing is stored."""
    solved = label_all(simulator, for_solver(simulator, specimens))
    return DerivedLog(derivation).extended(solved, specimens.inputs)


class DerivedLog:
    """A call is found by its function, its arguments and its seed. It may have no `path`."""

    def __init__(self, derivation: Derivation | None, path: Path | None = None) -> None:
        self._derivation = derivation
        self._journal = Journal(path) if path else None
        lines = self._journal.read() if self._journal else []
        self._outcomes: dict[str, Outcome] = {line["call"]: line["outcome"] for line in lines}
        self._function = derivation and _digest(derivation.derived.describe())
        self._has_worked = False

    def extended(self, solved: LabelRecords, inputs: Mapping[str, np.ndarray]) -> LabelRecords:
        """With the derived columns last, and with all `inputs`. A failure fails its whole row."""
        derivation = self._derivation
        if derivation is None:
            return solved
        keys, calls = {}, {}
        for row in np.flatnonzero(solved.solved).tolist():
            given = derivation.arguments(solved.values[row], inputs_of(dict(inputs), row))
            call = given, int(solved.specimens.seeds[row])
            keys[row] = _digest([self._function, call])
            calls[keys[row]] = call
        self._call_missing(derivation.derived, calls)
        values = np.pad(solved.values, [(0, 0), (0, len(derivation.derived.names))])
        values[~solved.solved] = np.nan
        errors = dict(solved.errors)
        for row, key in keys.items():
            outcome = self._outcomes[key]
            if isinstance(outcome, str):
                values[row], errors[row] = np.nan, f"derived: {outcome}"
            else:
                values[row, -len(outcome) :] = outcome
        specimens = replace(solved.specimens, inputs=inputs)
        return LabelRecords(specimens, values, solved.derivatives, errors)

    def _call_missing(self, derived: Derived, calls: dict[str, Call]) -> None:
        """Failures are kept once their batch has run to its end, so an outage costs no budget."""
        missing = [key for key in calls if key not in self._outcomes]
        self._has_worked |= any(isinstance(self._outcomes.get(key), list) for key in calls)
        if not missing:
            return
        failures: dict[str, Outcome] = {}
        unwritten: dict[str, Outcome] = {}
        written = time.monotonic()
        stream = map_stream(partial(_outcome, derived), [calls[key] for key in missing], "derived")
        try:
            with closing(stream):
                for index, outcome in tqdm(stream, "deriving", len(missing), False, disable=None):
                    if isinstance(outcome, str):
                        failures[missing[index]] = outcome
                    else:
                        unwritten[missing[index]] = outcome
                    if time.monotonic() - written > LONGEST_WAIT:
                        self._keep(unwritten)
                        unwritten, written = {}, time.monotonic()
        finally:
            self._keep(unwritten)
        self._report(failures, missing, calls)
        self._keep(failures)

    def _report(
        self, failures: dict[str, Outcome], tried: list[str], calls: dict[str, Call]
    ) -> None:
        self._has_worked |= len(failures) < len(tried)
        if not failures:
            return
        first = next(key for key in tried if key in failures)
        given = ", ".join(f"{name} = {value!r}" for name, value in calls[first][0].items())
        cause = f"The first, at {given}: {failures[first]}"
        is_outage = len(failures) == len(calls) >= HOPELESS
        if is_outage or not self._has_worked:
            raise RunError(f"derived failed in all of {len(failures)} calls. {cause}")
        logger.warning("%d of %d calls of derived failed. %s", len(failures), len(calls), cause)

    def _keep(self, outcomes: dict[str, Outcome]) -> None:
        self._outcomes |= outcomes
        if self._journal and outcomes:
            self._journal.append({"call": key, "outcome": one} for key, one in outcomes.items())


def _outcome(derived: Derived, call: Call) -> Outcome:
    return derived(*call)


def _digest(described: object) -> str:
    return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:20]
