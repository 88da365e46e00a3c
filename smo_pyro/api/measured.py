"""Reads the measured specimens of a calibration, from a table or from columns by name."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from smo_pyro.calibration.measurements import Measurements
from smo_pyro.design.study import Study, no_objective
from smo_pyro.objectives.function import Utility
from smo_pyro.physics.capabilities import GivesOnRequest
from smo_pyro.physics.simulator import known_inputs
from smo_pyro.process.setting import Setting, Value
from smo_pyro.study_file.trials_table import settings_in
from smo_pyro.support.errors import InputError, nearest, within
from smo_pyro.support.files import Location
from smo_pyro.support.tables import read_table

logger = logging.getLogger(__name__)

type Measured = Location | Mapping[str, ArrayLike]


def read_measured(study: Study, measured: Measured) -> tuple[Study, Measurements]:
    """Also the study of the measured properties, which knows any setting that has a column."""
    if isinstance(measured, str | PathLike):
        measurements, conditions = _from_table(study, measured)
    elif hasattr(measured, "keys"):
        measurements, conditions = _from_columns(study, measured)
    else:
        raise InputError("measured must be a table's file, or each property's values by name")
    if isinstance(errors := study.calibration.error, Mapping):
        for name in errors.keys() - set(_properties(study)):
            raise InputError(f"error: {name!r} is no property; {nearest(name, measurements.names)}")
    known = dict(study.calibration.known)
    for name, values in conditions.items():
        if len(set(values)) > 1:
            raise InputError(
                f"{name} differs between the measured specimens, but those of one calibration "
                "are made and measured alike; calibrate each group by itself"
            )
        if known.setdefault(name, values[0]) != values[0]:
            raise InputError(f"the column {name} says {values[0]}, but `known` says {known[name]}")
        logger.info("%s is known from its column: %s", name, values[0])
    study = _of_properties(study, measurements.names)
    return study.replace(calibration={"known": known}), measurements


def _from_table(study: Study, path: Location) -> tuple[Measurements, dict[str, list[Value]]]:
    properties, conditions = _properties(study), _conditions(study)
    units = {name: one.unit for name, one in conditions.items() if one.unit}
    units |= _of_properties(study, properties).naming.units
    table = read_table(path, [*properties, *conditions], units=units)
    names = [name for name in table.columns if name in properties]
    if not names:
        raise InputError(
            f"{path} has no column for a property; head each with one of {', '.join(properties)}"
        )
    table.warn_of_unread([*properties, *conditions])
    columns = {name: np.array(table.numbers(name, missing_ok=True), np.float64) for name in names}
    listed = {name: one for name, one in conditions.items() if name in table.columns}
    rows = settings_in(table, listed)
    with within(path):
        measurements = Measurements.of(columns, [*map(table.place, range(len(table.rows)))])
    return measurements, {name: [row[name] for row in rows] for name in listed}


def _from_columns(
    study: Study, measured: Mapping[str, ArrayLike]
) -> tuple[Measurements, dict[str, list[Value]]]:
    properties, conditions = _properties(study), _conditions(study)
    given = {name: np.atleast_1d(values) for name, values in measured.items()}
    for name in given.keys() - {*properties, *conditions}:
        raise InputError(f"measured: {name!r} is no property; {nearest(str(name), properties)}")
    shapes = [values.shape for values in given.values()]
    if len(set(shapes)) != 1 or len(shapes[0]) != 1:
        raise InputError("measured needs one number a specimen for each property, or NaN for a gap")
    try:
        columns = {name: given[name].astype(np.float64) for name in given if name in properties}
    except (TypeError, ValueError) as error:
        raise InputError(f"measured must hold numbers, with NaN for a gap: {error}") from None
    places = [f"row {row}" for row in range(shapes[0][0])]
    listed = {name: values.tolist() for name, values in given.items() if name in conditions}
    return Measurements.of(columns, places), listed


def _of_properties(study: Study, names: Sequence[str]) -> Study:
    return study.replace(objective=Utility(no_objective, names), uncertainty=None, cheap=None)


def _properties(study: Study) -> list[str]:
    """All that can be measured, also what the simulator gives only on request."""
    simulator = study.simulator
    if isinstance(simulator, GivesOnRequest):
        simulator = simulator.giving(["d50_0"])
    return [*simulator.outputs, *(study.derived.names if study.derived else ())]


def _conditions(study: Study) -> dict[str, Setting]:
    """The settings and the inputs, under which specimens are made and measured."""
    found = dict.fromkeys(known_inputs(study.simulator), Setting()) | dict(study.settings)
    return {name: one for name, one in found.items() if name not in _properties(study)}
