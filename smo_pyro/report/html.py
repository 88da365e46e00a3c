"""The report: one HTML file that needs no network and runs no script."""

import base64
import re
import textwrap
from collections.abc import Iterator, Mapping
from functools import partial
from os import PathLike
from typing import Any

import jinja2
import numpy as np

from smo_pyro.process.protocol import HasParameters, HasSpectrum
from smo_pyro.report import figures, wording
from smo_pyro.report.figures.style import as_png
from smo_pyro.report.goal import Goal, spread, starting_score
from smo_pyro.scoring.result import Result
from smo_pyro.support.files import atomic_write
from smo_pyro.support.printing import range_in_words, value_in_words

_LONGEST_VALUE = 160
_SELDOM = 0.1
_DIGEST = re.compile(r"(^| )[0-9a-f]{16}\b")  # tells runs apart, but nothing to a reader


def write_report(result: Result, path: str | PathLike[str]) -> None:
    """Write the report as one HTML file.

    Args:
        result: A finished run.
        path: The file to write.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("smo_pyro.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("template.html").render(
        result=result,
        title=result.folder.resolve().name if result.folder else "",
        verdict=wording.verdict(result),
        cautions=wording.cautions(result),
        start=starting_score(result),
        on_scale=partial(wording.as_text, result.score),
        picture=partial(_picture, result),
        properties=list(_property_rows(result)),
        parameters=list(_parameter_rows(result)),
        front=list(_front_rows(result)),
        reach=list(_reach_rows(result)),
        has_spectrum=isinstance(result.study and result.study.process, HasSpectrum),
        seconds=_seconds(result),
        study={table: list(_settings(part)) for table, part in result.description.items()},
    )
    with atomic_write(path) as temporary:
        temporary.write_bytes(page.encode(errors="backslashreplace"))


def _picture(result: Result, name: str) -> dict[str, Any]:
    figure = getattr(figures, name)(result)
    data = base64.b64encode(as_png(figure)).decode()
    return {"source": f"data:image/png;base64,{data}", "width": round(92 * figure.get_figwidth())}


def _property_rows(result: Result) -> Iterator[tuple[str, ...]]:
    goal, coverage = Goal.of(result), result.coverage()
    for column, name in enumerate(result.names):
        yield (
            name,
            goal.in_words(name, column),
            spread(result.before.properties[:, column]),
            spread(result.after.properties[:, column]),
            f"{result.closest[name]:.4g}",
            f"{100 * coverage[name]:.0f}\u00a0%",
        )


def _parameter_rows(result: Result) -> Iterator[tuple[str, ...]]:
    """Name, allowed range, start, design and window: of named settings, then of a model's own."""
    process = result.study.process if result.study and result.parameters else None
    start: Mapping[str, float | str] = {}
    if process is not None and isinstance(process, HasParameters):
        start = process.parameters(process.initial_phi)
    settings = result.study.settings if result.study else {}
    for name, value in result.parameters.items():
        setting, window = settings.get(name), result.windows.get(name)
        allowed, unit = "—", window.unit if window else ""
        if setting is not None:
            allowed = ", ".join(map(str, setting.options)) or range_in_words(
                setting.low, setting.high
            )
            unit = setting.unit
        title = f"{name} ({unit})" if unit else name
        values = value_in_words(start.get(name, "—")), value_in_words(value)
        yield title, allowed, *values, str(window or "—")
    for name, tensor in result.params.items():
        if name != "phi":
            yield name, "—", "—", _plain(np.ravel(tensor.tolist()).tolist()), "—"


def _front_rows(result: Result) -> Iterator[tuple[str, ...]]:
    for number, design in enumerate(result.front):
        yield (
            str(number),
            *design.means_in_words(),
            *map(value_in_words, design.parameters.values()),
        )


def _reach_rows(result: Result) -> Iterator[tuple[str, ...]]:
    """Only for a target that was missed, or seldom met."""
    score, goal = result.score, Goal.of(result)
    if result.reached and not (score.kind == "probability" and score.value < _SELDOM):
        return
    seen = np.vstack([result.labelled, result.after.properties])
    for column, name in enumerate(result.names):
        span = range_in_words(seen[:, column].min(), seen[:, column].max())
        yield name, goal.in_words(name, column), span


def _seconds(result: Result) -> dict[str, float]:
    totals: dict[str, float] = {}
    for entry in result.rounds:
        for stage, seconds in entry.seconds.items():
            totals[stage] = totals.get(stage, 0) + seconds
    return totals


def _settings(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """A tree of plain data as rows of dotted keys, without what is unset."""
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value))
    if isinstance(value, Mapping) and value.keys() & {"own code", "own files"}:
        value = value.get("own code") or list(value["own files"])
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _settings(item, f"{key}.{name}" if key else str(name))
    elif value is not None and (text := _DIGEST.sub("", _plain(value))):
        yield key, textwrap.shorten(text, _LONGEST_VALUE, placeholder=" …")


def _plain(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(f"[{_plain(v)}]" if isinstance(v, list) else _plain(v) for v in value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)
