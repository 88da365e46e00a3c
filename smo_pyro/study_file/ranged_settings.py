"""Settings of a built-in or learnt process that are written as tables, as those of others are."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from smo_pyro.study_file.rewrite import entry, inline
from smo_pyro.study_file.syntax import parse_toml, unknown_key
from smo_pyro.support.errors import InputError
from smo_pyro.support.files import Location, read_text
from smo_pyro.twin.learnt.options import LearntOptions

logger = logging.getLogger(__name__)

KEYS = ("range", "step", "whole")
KEYS_IF_LEARNT = (*KEYS, "options", "per_batch")


def ranged_arguments(table: Mapping[str, Any], is_learnt: bool) -> dict[str, Any]:
    """The keys of [process] as the arguments of its class, which takes ranges and steps apart."""
    arguments = dict(table)
    if is_learnt and "settings" in arguments:
        arguments["ranges"] = arguments.pop("settings")
    settings = arguments
    if is_learnt:
        if not isinstance(arguments.get("ranges"), dict):
            return arguments
        settings = arguments["ranges"] = dict(arguments["ranges"])
    keys, place = (KEYS_IF_LEARNT, "process.settings") if is_learnt else (KEYS, "process")
    steps, per_batch = {}, []
    for name, given in list(settings.items()):
        if not isinstance(given, dict) or not (is_learnt or "range" in given):
            continue
        for key in given.keys() - keys:
            raise unknown_key(f"{place}.{name}", key, keys)
        settings[name] = given.get("range", given.get("options"))
        if "step" in given or given.get("whole"):
            steps[name] = given.get("step", 1)
        if given.get("per_batch"):
            per_batch.append(name)
    if steps and isinstance(arguments.setdefault("increments", {}), dict):
        arguments["increments"] = arguments["increments"] | steps
    if per_batch:
        arguments["per_batch"] = per_batch
    return arguments


def setting_lines(process: LearntOptions) -> Iterator[str]:
    """The lines of a study file that tie a learnt process's settings together, and list them."""
    if process.shares:
        groups = [inline({"names": names, "total": total}) for names, total in process.groups]
        yield f"shares = [{', '.join(groups)}]"
    if process.constraints:
        yield entry("constraints", process.constraints)
    yield "\n[process.settings]  # narrow a range, or fix a setting at one value"
    for name, one in process.stepped_settings.items():
        values = one.options or (one.low, one.high)
        extras = {key: getattr(one, key) for key in ("step", "per_batch") if getattr(one, key)}
        table = {"options" if one.options else "range": values} | extras
        yield entry(name, table if extras else values, one.unit)


def with_earlier_ties[P: LearntOptions](process: P, study: Location | None) -> P:
    """With the constraints, steps and shared settings that the user added to an earlier fit."""
    if study is None or not Path(study).is_file():
        return process
    table = parse_toml(read_text(study)).get("process")
    if not isinstance(table, dict) or table.get("kind") != "learnt":
        return process
    try:
        earlier = ranged_arguments(table, is_learnt=True)
        ties = {k: earlier[k] for k in ("constraints", "increments", "per_batch") if k in earlier}
        ranges = dict(process.ranges or {})
        for name, step in dict(earlier.get("increments", {})).items():
            # The steps stay where they were, and cover what has been tried since.
            origin, one = earlier["ranges"][name][0], process.all_settings[name]
            low = origin + step * math.ceil((one.low - origin) / step - 1e-9)
            high = origin + step * math.floor((one.high - origin) / step + 1e-9)
            ranges[name] = float(f"{low:.12g}"), float(f"{high:.12g}")
        return replace(process, ranges=ranges, **ties)
    except (InputError, ArithmeticError, LookupError, TypeError, ValueError) as error:
        logger.warning("The constraints and steps of %s do not suit these trials: %s", study, error)
        return process
