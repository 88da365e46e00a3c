"""What `fit` returns."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from smo_pyro.process.options import SpectralOptions
from smo_pyro.process.verdict import Verdict
from smo_pyro.study_file.fitted import family_lines, spectral_lines, verdict_lines
from smo_pyro.study_file.rewrite import FITTED, comments, entry
from smo_pyro.support.files import Location

if TYPE_CHECKING:
    from smo_pyro.twin.comparison import Twin


@dataclass(frozen=True)
class Fit:
    """A process fitted to images, and how well it fits.

    Args:
        process: Its `initial_phi` is the fit.
        misfit: The largest error of a phase's normalised autocovariance.
        max_lag: In pixels along each axis, over which `misfit` is taken.
        warnings: What the process fails to reproduce.
        notes: Further remarks for the study file.
    """

    process: "Twin"
    misfit: float
    max_lag: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict | None:
        """The solved properties of the real material and the twin, and whether it is trusted."""
        return self.process.verdict

    @property
    def family(self) -> str:
        """The process's `kind` in a study file."""
        return "spectral" if self.verdict is None else self.verdict.family

    def summary(self) -> str:
        """What was found, and the verdict."""
        return "\n".join([self.description(), *verdict_in_lines(self.verdict)])

    def description(self) -> str:
        """The process and its misfit, in two sentences."""
        process = self.process
        if isinstance(process, SpectralOptions):
            top = process.independent_phase
            found = (
                f"Volume fraction {json.dumps(process.volume_fraction)}; wavenumbers up to "
                f"{process.max_wavenumber:g} radians per pixel; "
                f"{'tilted' if process.tilted else 'mirror-symmetric'} spectrum"
                f"{'' if top is None else f'; phase {top} has a field of its own'}"
            )
        else:
            start = ", ".join(f"{name} {value:g}" for name, value in (process.start or {}).items())
            found = f'Family "{self.family}", whose solid is phase {process.solid_phase}: {start}'
        return (
            f"{found}. Misfit {self.misfit:.3f}: the largest error of the normalised two-point "
            f"autocovariance at lags up to {self.max_lag} pixels."
        )

    def to_json(self) -> str:
        """The verdict and the misfit, as one object."""
        found = self.verdict.summary() if self.verdict else {}
        return json.dumps(found | {"misfit": self.misfit}, indent=2) + "\n"

    def to_toml(self) -> str:
        """A study file's [process] table."""
        process = self.process
        notes = [f"{FITTED}`. {self.description()}", *self.notes]
        lines = [
            "[process]",
            *comments([*notes, *(f"Warning: {warning}" for warning in self.warnings)]),
            entry("kind", self.family),
        ]
        if isinstance(process, SpectralOptions):
            lines += spectral_lines(process)
        else:
            lines += family_lines(process)
        return "\n".join([*lines, *verdict_lines(self.verdict)]) + "\n"


def verdict_in_lines(verdict: Verdict | None) -> list[str]:
    if verdict is None:
        return []
    lines = []
    if verdict.properties:
        lines += aligned(verdict.table())
        size = "large enough" if verdict.large_enough else "too small"
        lines.append(f"The pictures are {size} to tell a good twin from a poor one.")
    if verdict.bulk:
        lines += aligned(verdict.bulk_table())
    return [*lines, f"The twin is {verdict}."]


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def page_of(study: Location) -> Path:
    """Where the page of a study file's fit is written."""
    return Path(study).with_suffix(".fit.html")
