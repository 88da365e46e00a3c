"""The page of a lab's campaign: its trials, how well each is predicted, and the next batch."""

from collections.abc import Mapping, Sequence

import torch

from smo_pyro.design.by_trials.trials import Trials
from smo_pyro.process.setting import Value, value_of
from smo_pyro.report.figures.trials import left_out_figure, settings_figure
from smo_pyro.report.page import write_page
from smo_pyro.scoring.left_out import LeftOut, left_out
from smo_pyro.scoring.suggestion import Findings
from smo_pyro.support.files import Location


def write_trials_page(
    path: Location, findings: Findings, batch: Sequence[Mapping[str, Value]]
) -> None:
    study, trials, lessons = findings.study, findings.trials, findings.lessons
    checks = {}
    if lessons is not None:
        checks = {name: left_out(trials, lessons, name) for name in study.names}
    write_page(
        "trials.html",
        path,
        findings=findings,
        best=findings.best,
        next_rows=_next_rows(findings, batch),
        trial_rows=_trial_rows(findings, checks),
        settings_figure=settings_figure(findings, batch),
        left_out_figure=left_out_figure(checks, study.naming) if checks else None,
        inside=sum(int(one.inside.sum()) for one in checks.values()),
        checked=sum(len(one.inside) for one in checks.values()),
    )


def _next_rows(findings: Findings, batch: Sequence[Mapping[str, Value]]) -> list[list[str]]:
    study, rows = findings.study, findings.setting_rows(batch)
    rows = [[str(number or "trial"), *row] for number, row in enumerate(rows)]
    if findings.lessons is None or not batch:
        return rows
    numbers = torch.stack([study.space.numbers_of(settings) for settings in batch])
    prediction = findings.lessons.emulator.at(study.space.features(numbers))
    rows[0] += [f"expected {study.naming.heading(name)}" for name in study.names]
    for row, *moments in zip(rows[1:], prediction.mean, prediction.stddev, strict=True):
        row += [f"{mean:.4g} ± {deviation:.2g}" for mean, deviation in zip(*moments, strict=True)]
    return rows


def _trial_rows(findings: Findings, checks: Mapping[str, LeftOut]) -> list[list[str]]:
    """One for each trial, in the order of the table."""
    study, trials = findings.study, findings.trials
    specimens: dict[tuple[float, ...], list[int]] = {}
    for index, numbers in enumerate(trials.numbers.tolist()):
        specimens.setdefault(tuple(numbers), []).append(index)
    settings = [
        {name: value_of(one, x) for (name, one), x in zip(study.settings.items(), key, strict=True)}
        for key in specimens
    ]
    header, *cells = findings.setting_rows(settings)
    rows = [["first row", *header, "state"]]
    for own, row in zip(specimens.values(), cells, strict=True):
        rows.append([trials.places[own[0]].rpartition(", ")[2], *row, _state(trials, own)])
    for name, check in checks.items():
        for is_solved in check.is_solved.unique().tolist():
            kind = "solved " if is_solved else ""
            rows[0] += [kind + study.naming.heading(name), "predicted when left out"]
            places = (check.is_solved == is_solved).nonzero()[:, 0].tolist()
            found = {tuple(trials.numbers[check.first[at]].tolist()): at for at in places}
            for key, row in zip(specimens, rows[1:], strict=True):
                row += _check_cells(check, found[key]) if key in found else ["", ""]
    return rows


def _state(trials: Trials, specimens: list[int]) -> str:
    has_values = trials.has_values[specimens]
    is_solved = trials.is_solved[specimens]
    counts = {
        "measured": has_values & ~is_solved,
        "solved": has_values & is_solved,
        "failed": trials.is_failed[specimens] & ~is_solved,
        "running": trials.is_running[specimens],
    }
    return ", ".join(f"{int(rows.sum())} {kind}" for kind, rows in counts.items() if rows.any())


def _check_cells(check: LeftOut, at: int) -> list[str]:
    predicted = f"{check.predicted[at]:.4g} ({check.low[at]:.4g} to {check.high[at]:.4g})"
    mark = "" if check.inside[at] else " !"
    return [f"{check.seen[at]:.4g}{mark}", predicted]
