"""The figures of a lab's campaign."""

from collections.abc import Mapping, Sequence

import torch
from matplotlib.figure import Figure

from smo_pyro.process.setting import Value, number_of
from smo_pyro.report.figures.style import (
    AFTER,
    BEFORE,
    FAINT,
    INK,
    LITERAL,
    TARGET,
    dress,
    panels,
)
from smo_pyro.scoring.left_out import LeftOut
from smo_pyro.scoring.suggestion import Findings, as_text
from smo_pyro.support.naming import Naming, with_unit_in_brackets


def left_out_figure(checks: Mapping[str, LeftOut], naming: Naming) -> Figure:
    figure, all_axes = panels(len(checks), columns=3)
    for axes, (name, check) in zip(all_axes, checks.items(), strict=True):
        for kind, rows, colour in (
            ("solved", check.is_solved, BEFORE),
            ("measured", ~check.is_solved, AFTER),
        ):
            if rows.any():
                axes.vlines(check.seen[rows], check.low[rows], check.high[rows], colour, alpha=0.35)
                axes.plot(check.seen[rows], check.predicted[rows], ".", color=colour, label=kind)
        ends = [float(check.seen.min()), float(check.seen.max())]
        axes.plot(ends, ends, color=INK, linewidth=0.7, zorder=0)
        dress(axes, naming.heading(name), "predicted when left out")
    _one_legend(figure)
    return figure


def settings_figure(findings: Findings, batch: Sequence[Mapping[str, Value]]) -> Figure:
    """Each setting along the campaign, which shows where the trials have settled."""
    study, trials = findings.study, findings.trials
    moving = [name for name, one in study.settings.items() if one.low < one.high]
    figure, all_axes = panels(len(moving), columns=3)
    order: dict[tuple[float, ...], int] = {}
    keys = map(tuple, trials.numbers.tolist())
    places = torch.tensor([order.setdefault(key, len(order) + 1) for key in keys])
    kinds = [
        ("with results", trials.has_values, ".", BEFORE),
        ("failed", trials.is_failed, "x", TARGET),
        ("running", trials.is_running, "+", INK),
    ]
    for axes, name in zip(all_axes, moving, strict=True):
        setting, column = study.settings[name], trials.numbers[:, study.space.column(name)]
        for kind, rows, marker, colour in kinds:
            if rows.any():
                axes.plot(places[rows], column[rows], marker, color=colour, label=kind)
        if batch:
            coming = range(len(order) + 1, len(order) + 1 + len(batch))
            values = [number_of(setting, one[name]) for one in batch]
            axes.plot(coming, values, "o", color=AFTER, markersize=4, label="next")
        if findings.best is not None:
            best = number_of(setting, findings.best.settings[name])
            axes.axhline(best, color=FAINT, linewidth=3, zorder=0, label="best today")
        dress(axes, "trial", with_unit_in_brackets(name, setting.unit))
        axes.locator_params("x", integer=True)
        if setting.log:
            axes.set_yscale("log")
        if setting.options:
            options = [as_text(option) for option in setting.options]
            axes.set_yticks(range(len(options)), options, **LITERAL)
    _one_legend(figure)
    return figure


def _one_legend(figure: Figure) -> None:
    marks = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    named = [line for label, line in marks.items() if not str(label).startswith("_")]
    if named:
        figure.legend(handles=named, loc="outside upper center", ncols=3, frameon=False)
