"""Describes a study as plain data, to tell whether a run folder belongs to it."""

import hashlib
import json
from pathlib import Path
from typing import Any

from smo_pyro.design.study import TABLES, Study
from smo_pyro.identity.changes import Change, advice, changes, first_refused, to_store
from smo_pyro.identity.description import describe, describe_simulator
from smo_pyro.labels.label_set import SUFFIXES
from smo_pyro.physics.simulator import Simulator
from smo_pyro.run_folder.legacy.descriptions import comparable
from smo_pyro.run_folder.manifest import Manifest
from smo_pyro.run_folder.records import round_file
from smo_pyro.support.errors import InputError

GONE = "a label set that is gone"
MAY_GROW = ("budget.labels", "budget.verify", "budget.process_calls")
MAY_CHANGE = ("budget.recheck", "budget.before")
ALWAYS_STORED = ("labels", "verify", "start_from")  # of [budget], which `status` reads
# Weights that will be trained start at random, differently in every process.
TRAINED = ("model", "guide", "surrogate")


def fingerprint(study: Study) -> dict[str, Any]:
    """The keys are those of the study file, as far as it has them."""
    return _as_given(_in_full(study), study)


def _as_given(described: dict[str, Any], study: Study) -> dict[str, Any]:
    """Without the options that the user left out, so that a release may change their defaults."""
    given = dict(described)
    for table in TABLES:
        keys = {*getattr(study, table).model_fields_set, *ALWAYS_STORED}
        given[table] = {key: value for key, value in described[table].items() if key in keys}
    return given


def _in_full(study: Study) -> dict[str, Any]:
    described = {
        key: describe(getattr(study, key), trained=key in TRAINED)
        for key in ("process", "model", "guide", *TABLES)
    }
    described["budget"]["start_from"] = list(map(_source_name, study.budget.start_from))
    objective, simulator = study.objective, study.simulator
    if study.cheap is not None:
        described["cheap"] = _by_problem(describe_simulator(study.cheap))
    if study.derivation is not None:
        described["derived"] = study.derivation.derived.describe()
    if study.uncertainty is not None:
        described["uncertainty"] = describe(study.uncertainty.draws)
    return described | {
        "physics": _by_problem(describe_simulator(simulator)),
        "properties": describe(getattr(simulator, "properties", None) or {}),
        "objective": {type(objective).__name__.lower(): objective.fingerprint()},
        "names": list(study.names),
        "outputs": list(simulator.outputs),
    }


def check_same_study(
    path: Path, earlier: Manifest, study: Study, seed: int, *, keep_labels: bool = False
) -> dict[str, Any]:
    """Refuses another study, and returns the description to store for this one."""
    now = _in_full(study)
    sources, before = now["budget"]["start_from"], earlier.study["budget"]["start_from"]
    for place, name in enumerate(sources[: len(before)]):
        if name == GONE:
            sources[place] = before[place]
    stored, compared = earlier.study, now
    if earlier.format < 3:
        stored, compared = comparable(earlier, now, study)
    if "derived" in earlier.study and "derived" in now and not (path / round_file(0)).exists():
        # No design rests on the function yet, so it may be mended, and its solves stay.
        now_derived = json.loads(json.dumps(now["derived"]))
        stored = stored | {"derived": now_derived}
    found = changes(stored | {"seed": earlier.seed}, compared | {"seed": seed})
    if change := first_refused((one for one in found if not _is_allowed(one)), keep_labels):
        reuse = (
            "" if change.key.startswith("physics") else " and name this one in budget.start_from"
        )
        raise InputError(
            f"{path} holds a run of another study: {change}. Only budget.labels and budget.verify "
            f"may change, upwards; undo the change, or choose another folder{reuse}{advice(change)}"
        )
    return to_store(stored, _as_given(now, study))


def check_same_physics(
    place: object, earlier: Manifest, simulator: Simulator, *, keep_labels: bool = False
) -> None:
    found = changes(earlier.study["physics"], _by_problem(describe_simulator(simulator)), "physics")
    if change := first_refused(found, keep_labels):
        raise InputError(f"{place} was made with other physics: {change}{advice(change)}")


def _is_allowed(change: Change) -> bool:
    if change.key in MAY_GROW:
        return None in (change.old, change.new) or change.new > change.old
    return change.key in MAY_CHANGE


def _by_problem(physics: dict[str, Any]) -> dict[str, Any]:
    listed = physics.get("problems")
    if not isinstance(listed, list) or not all(isinstance(p, dict) and "kind" in p for p in listed):
        return physics
    problems = {p.get("symbol", p["kind"]): p for p in listed}
    return {key: value for key, value in physics.items() if key != "problems"} | problems


def _source_name(path: object) -> str:
    """A run keeps a copy of what it inherits, so its source may go, and a folder may grow."""
    if not isinstance(path, str):
        return "a result"
    if Path(path).suffix.lower() not in SUFFIXES:
        return Path(path).name
    try:
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except FileNotFoundError:
        return GONE
    except OSError as error:
        raise InputError(f"budget.start_from: cannot read {path}: {error.strerror}") from None
