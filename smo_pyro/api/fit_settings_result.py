"""What `fit_settings` returns."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from smo_pyro.api.fit_result import aligned, verdict_in_lines
from smo_pyro.process.setting import Value
from smo_pyro.process.verdict import Verdict
from smo_pyro.study_file.fitted import ANY_SHAPE, verdict_lines
from smo_pyro.study_file.ranged_settings import setting_lines
from smo_pyro.study_file.rewrite import FITTED, comments, entry

if TYPE_CHECKING:
    from smo_pyro.twin.learnt.process import LearntProcess
    from smo_pyro.twin.learnt.validation import Error


@dataclass(frozen=True)
class SettingsFit:
    """A process learnt from trials, and how well it predicts those that are left out.

    Args:
        process: From the settings to microstructures.
        errors: By quantity, the mean absolute errors of the process (`learnt`) and of the nearest
            other trial (`nearest`), the part that is `chance`, the quantity's mean size
            (`typical`) and the signed `bias`.
        warnings: What the process fails to reproduce.
        next_trials: The settings whose pictures would teach it most.
        notes: Further remarks for the study file.
    """

    process: "LearntProcess"
    errors: Mapping[str, "Error"]
    warnings: tuple[str, ...]
    next_trials: tuple[Mapping[str, Value], ...]
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict:
        """The solved properties of the real material and the twin, and whether it is trusted."""
        assert self.process.verdict is not None
        return self.process.verdict

    def summary(self) -> str:
        """The errors, the settings to try next and the verdict."""
        return "\n".join([*self._tables(), *verdict_in_lines(self.process.verdict)])

    def to_json(self) -> str:
        """The verdict, the errors and the settings to try next, as one object."""
        errors = {
            name: {key: x if math.isfinite(x) else None for key, x in error._asdict().items()}
            for name, error in self.errors.items()
        }
        found = self.verdict.summary() | {"errors": errors, "next_trials": self.next_trials}
        return json.dumps(found, indent=2) + "\n"

    def _tables(self) -> list[str]:
        trials = self.process.trials
        errors = [
            [
                name,
                *(
                    f"{value:.3g}"
                    for value in (error.learnt, error.nearest, error.chance, error.typical)
                ),
            ]
            for name, error in self.errors.items()
        ]
        names = [
            f"{name} ({unit})" if unit else name
            for name, unit in zip(trials.names, trials.units, strict=True)
        ]
        rows = [list(map(_in_full, row.values())) for row in self.next_trials]
        return [
            f"Mean errors over {len(trials.tried)} trials, each predicted from the others:",
            *aligned(
                [["", "learnt process", "nearest trial", "by chance", "typical value"], *errors]
            ),
            "Settings to try next:",
            *aligned([names, *rows]),
        ]

    def to_toml(self) -> str:
        """A study file's [process] table."""
        process = self.process
        lines = [
            "[process]",
            f"# {FITTED} --settings`.",
            *(f"# {line}" for line in "\n".join(self._tables()).split("\n")),
            *comments([*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]),
            entry("kind", "learnt"),
            entry("shape", process.shape, ANY_SHAPE),
            *(f"skins.{entry(axis, ends)}" for axis, ends in (process.skins or {}).items()),
            *setting_lines(process),
            "\n[process.trials]  # what was learnt; to change it, fit again",
            *(entry(key, value) for key, value in process.trials),
            *verdict_lines(process.verdict),
        ]
        return "\n".join(lines) + "\n"


def _in_full(value: Value) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"
