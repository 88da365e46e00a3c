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

from smo_pyro.design.result import Result
from smo_pyro.files import atomic_write
from smo_pyro.report import figures, wording
from smo_pyro.report.figures.style import as_png
from smo_pyro.report.goal import Goal, spread, starting_score

_LONGEST_VALUE = 160
_DIGEST = re.compile(r"(^| )[0-9a-f]{16}\b")  # tells runs apart, but nothing to a reader


def write_report(result: Result, path: str | PathLike[str]) -> None:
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
        has_spectrum=hasattr(result.study and result.study.process, "spectrum"),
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


def _parameter_rows(result: Result) -> Iterator[tuple[str, str, str, str]]:
    """Name, allowed range, start and design: of named parameters, then of a model's own."""
    process: Any = result.study and result.study.process
    start = process.parameters(process.initial_phi) if process and result.parameters else {}
    ranges = getattr(process, "ranges", {})
    for name, value in result.parameters.items():
        allowed = " to ".join(f"{end:.4g}" for end in dict.fromkeys(ranges.get(name, ())))
        yield name, allowed or "—", f"{start[name]:.4g}" if name in start else "—", f"{value:.4g}"
    for name, tensor in result.params.items():
        if name != "phi":
            yield name, "—", "—", _plain(np.ravel(tensor.tolist()).tolist())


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
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _settings(item, f"{key}.{name}" if key else str(name))
    elif value is not None and (text := _DIGEST.sub("", _plain(value))):
        yield key, textwrap.shorten(text, _LONGEST_VALUE, placeholder=" …")


def _plain(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(f"[{_plain(v)}]" if isinstance(v, list) else _plain(v) for v in value)
    return f"{value:.6g}" if isinstance(value, float) else str(value)
