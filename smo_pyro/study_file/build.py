"""A checked study file -> the objects of a `Study`. Imports torch."""

from typing import Any

import numpy as np
import pyro.infer
import pyro.optim
import torch

from smo_pyro.design.study import Study
from smo_pyro.inference.uncertainty import Uncertainty
from smo_pyro.objectives.box import Box
from smo_pyro.objectives.density import Density
from smo_pyro.objectives.extreme import Maximize, Minimize
from smo_pyro.objectives.front import Front
from smo_pyro.objectives.function import HasLogValue, Utility
from smo_pyro.objectives.objective import Objective
from smo_pyro.objectives.risk import CVaR, Quantile, Scatter
from smo_pyro.objectives.target import Target
from smo_pyro.options import CHOICES, OptionTable
from smo_pyro.physics.capabilities import HasPhases, Scaled
from smo_pyro.physics.simulator import FunctionSimulator
from smo_pyro.study_file.calibration import calibration_options
from smo_pyro.study_file.checked import PIECES, CheckedTables
from smo_pyro.study_file.named_files import is_reference
from smo_pyro.study_file.objective_table import DensityTable, ObjectiveTable
from smo_pyro.study_file.surrogate import surrogate_settings
from smo_pyro.study_file.syntax import chosen
from smo_pyro.support.errors import within

PYRO_NAMES = {
    "elbo": [name for name in dir(pyro.infer) if name.endswith("ELBO") and name != "ELBO"],
    "optimizer": [name for name in dir(pyro.optim) if name[0].isupper()],
}


def build_study(file: CheckedTables, source: dict[str, Any]) -> Study:
    tables, files = file.tables, file.files
    pieces: dict[str, Any] = {t: _settings(file, t) for t in PIECES if t != "surrogate"}
    pieces["surrogate"] = surrogate_settings(file)
    label_sets = tuple(str(files.path(str(name))) for name in tables.budget.start_from)
    pieces["budget"] = tables.budget.replace(start_from=label_sets)
    if tables.model is not None:
        pieces["model"] = files.load("model", tables.model)
    if is_reference(tables.guide):
        pieces["guide"] = files.load("guide", tables.guide)
    else:
        pieces["guide"] = chosen("guide", tables.guide, CHOICES["guide"])
    pieces["calibration"] = calibration_options(tables.calibration, files)
    if file.posterior is not None:
        pieces["uncertainty"] = Uncertainty.from_record(file.posterior)
    simulator = file.simulator
    pieces["phase_names"] = file.naming.phase_names
    if simulator is not None:
        pieces |= {"units": tables.units, "derived": file.derived}
    if not isinstance(simulator, Scaled):
        pieces["pixel_size"] = file.pixel_size
    process = file.process.build(simulator.phases if isinstance(simulator, HasPhases) else None)
    if simulator is not None and tables.objective is not None:
        objective = build_objective(file, tables.objective)
    else:
        # Drawing stops the model before it reaches either.
        simulator, objective = simulator or FunctionSimulator(_mean, ("mean",)), Utility(_ones)
    return Study(process, simulator, objective, cheap=file.cheap, source=source, **pieces)


def _mean(image: np.ndarray) -> float:
    return image.mean()


def _ones(kappa: torch.Tensor) -> torch.Tensor:
    return torch.ones(kappa.shape[:-1])


def _settings(file: CheckedTables, table: str) -> OptionTable:
    settings, changes = getattr(file.tables, table), {}
    given = [key for key in PIECES[table] if key in settings.model_fields_set]
    for key in given:
        value = getattr(settings, key)
        if is_reference(value):
            changes[key] = file.files.load(f"{table}.{key}", value)
        elif value is not None and key in PYRO_NAMES:
            changes[key] = chosen(f"{table}.{key}", value, PYRO_NAMES[key])
    return settings.replace(**changes)


def build_objective(file: CheckedTables, table: ObjectiveTable) -> Objective | HasLogValue:
    if table.registered is not None:
        return table.registered
    if table.utility is not None:
        utility = file.files.load("objective.utility", table.utility)
        if isinstance(utility, Objective | HasLogValue):
            return utility
        return Utility(utility, table.names)
    with within("objective"):
        if table.density is not None:
            return _density(file, table.density)
        if table.target is not None:
            return Target(table.target.values, table.target.scale, table.target.tau)
        box = {name: (low, high) for name, (low, high) in (table.box or {}).items()}
        limits: dict[str, Any] = {"subject_to": box or None, "chance": table.chance}
        if table.front is not None:
            return Front(table.front.maximize, table.front.minimize, table.front.designs, **limits)
        if table.scatter is not None:
            return Scatter(*next(iter(table.scatter.items())), **limits)
        name, minimize = table.maximize or table.minimize or "", table.minimize is not None
        if table.quantile is not None:
            return Quantile(name, table.quantile, minimize=minimize, **limits)
        if table.cvar is not None:
            return CVaR(name, table.cvar, minimize=minimize, **limits)
        if table.maximize is not None:
            return Maximize(table.maximize, box, table.baseline)
        if table.minimize is not None:
            return Minimize(table.minimize, box, table.baseline)
        return Box(box)


def _density(file: CheckedTables, table: DensityTable) -> Density:
    form = chosen("form", table.form, ("mixture", "plate"))
    options: dict[str, Any] = {"form": form, "draws": table.draws, "subsample": table.subsample}
    if table.mean and table.covariance:
        return Density.normal(table.mean, table.covariance, **options)
    if table.distribution is None:
        return Density(file.samples, **options)
    return Density(file.files.load("distribution", table.distribution), table.names, **options)
