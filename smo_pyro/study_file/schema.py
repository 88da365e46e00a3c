"""The keys of a study file and their types. Each built-in piece checks its own values."""

from collections.abc import Mapping
from typing import Any

from smo_pyro.options import PRESETS, Acquisition, Budget, Inference
from smo_pyro.options.calibration import CalibrationOptions
from smo_pyro.study_file.calibration import UncertaintyTable
from smo_pyro.study_file.derived import DerivedTable
from smo_pyro.study_file.objective_table import ObjectiveTable
from smo_pyro.study_file.physics import PhysicsTable
from smo_pyro.study_file.surrogate_table import SurrogateTable
from smo_pyro.study_file.syntax import chosen, validated, whole_numbers
from smo_pyro.study_file.table import Table, Texts
from smo_pyro.support.errors import InputError

SETTINGS = ("budget", "surrogate", "inference", "acquisition")


class PhasesTable(Table):
    """What the phases are called in messages, figures and the report.

    Args:
        names: One for each phase, from phase 0 on.
    """

    names: Texts


class Document(Table):
    """These keys stand above the first table, or are tables themselves.

    Args:
        preset: "paper" fills in the paper's recipe. Keys that the study gives itself win.
        model: A Pyro model of your own, as "file.py:name".
        guide: "low-rank", "joint", "mean-field", "prior", or "file.py:name".
        uncertainty: A calibration's folder, under whose posterior the study designs.
        process: What makes the microstructures. Its `kind` is one of those below, by default
            "spectral"; or "file.py:name" for a class or function that is called with the other
            keys, or for a finished process.
        physics: What gives their properties.
        cheap: A second, cheaper simulator. It takes the keys of [physics], but for `external`.
        properties: Names for arithmetic over what the physics gives, as `mean = "(a11 + a22) / 2"`.
        derived: Properties that your code computes from the solved ones.
        phases: The phases' names.
        units: The unit of each property, as `a11 = "W/(m K)"`. It converts nothing.
        objective: What is wanted of the properties.
        budget: How many solves to buy.
        surrogate: What learns from them.
        inference: How designs are searched for.
        acquisition: Which microstructures are solved.
        calibration: What `calibrate` infers. A design ignores it.
    """

    preset: str | None = None
    model: str | None = None
    guide: str = "low-rank"
    uncertainty: UncertaintyTable | None = None
    process: dict[str, Any] | None = None
    physics: PhysicsTable | None = None
    cheap: PhysicsTable | None = None
    properties: dict[str, str] = {}
    derived: DerivedTable | None = None
    phases: PhasesTable | None = None
    units: dict[str, str] = {}
    objective: ObjectiveTable | None = None
    budget: Budget = Budget()
    surrogate: SurrogateTable = SurrogateTable()
    inference: Inference = Inference()
    acquisition: Acquisition = Acquisition()
    calibration: CalibrationOptions = CalibrationOptions()


def as_document(tables: Mapping[str, Any]) -> Document:
    filled = dict(tables)
    for name in SETTINGS:
        if isinstance(table := tables.get(name, {}), dict):
            filled[name] = preset_values(tables.get("preset"), name) | whole_numbers(table)
    if isinstance(budget := filled["budget"], dict):
        paths = budget.get("start_from", [])
        if not all(
            isinstance(path, str) for path in (paths if isinstance(paths, list) else [paths])
        ):
            raise InputError(f"budget.start_from is {paths!r:.80}; list label sets or run folders")
    return validated(Document, filled)


def preset_values(preset: object, table: str) -> dict[str, Any]:
    return {} if preset is None else PRESETS[chosen("preset", preset, PRESETS)].get(table, {})
