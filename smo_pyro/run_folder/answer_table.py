"""Answers as users give them: a filled-in table, or a mapping from ids."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from smo_pyro.physics.simulator import as_row
from smo_pyro.run_folder.answers import Answer
from smo_pyro.support.errors import InputError, nearest
from smo_pyro.support.tables import read_table

FAILED = "it was told as a failure"


def answers_in_table(
    path: Path, columns: Sequence[str], units: Mapping[str, str]
) -> tuple[list[Answer], list[str]]:
    """The rows that are filled in, and what is wrong with those that are so in part."""
    table = read_table(path, ["id", *columns, "error"], units=units)
    for name in ("id", *columns):
        if name not in table.columns:
            raise InputError(f"{path} has no column {name!r}; {nearest(name, table.columns)}")
    has_errors = "error" in table.columns and "error" not in columns
    errors = table.texts("error") if has_errors else [""] * len(table.lines)
    rows = zip(*(table.numbers(name, missing_ok=True) for name in columns), strict=True)
    answers, faults = [], []
    for index, (name, cells, error) in enumerate(zip(table.texts("id"), rows, errors, strict=True)):
        place, values = f"{table.place(index)}: ", [cell for cell in cells if cell is not None]
        complete = len(values) == len(cells)
        if not all(map(math.isfinite, values)) or (error and not complete):
            answers.append(Answer(name.lower(), None, error or FAILED, place))
        elif error:
            faults.append(f"{place}{name} has both values and an error; empty one or the other")
        elif complete:
            answers.append(Answer(name.lower(), values, "", place))
        elif values:
            empty = columns[cells.index(None)]
            faults.append(f"{place}{name} has no {empty}; fill it in, or write nan for a failure")
    return answers, faults


def answers_in_mapping(
    given: Mapping[str, object], columns: Sequence[str]
) -> tuple[list[Answer], list[str]]:
    answers, faults = [], []
    for name, result in given.items():
        try:
            values = as_row(result, tuple(columns)).tolist()
        except InputError as error:
            faults.append(f"{name}: {error}")
            continue
        solved = all(map(math.isfinite, values))
        answers.append(Answer(str(name), values) if solved else Answer(str(name), None, FAILED))
    return answers, faults
