"""The lines of a study file that hold a fitted process and its verdict."""

from collections.abc import Iterator

from smo_pyro.process.options import SpectralOptions
from smo_pyro.process.options.families import FamilyOptions
from smo_pyro.process.verdict import Verdict
from smo_pyro.study_file.rewrite import entry, inline

ANY_SHAPE = "any shape keeps the features' size in pixels"


def spectral_lines(process: SpectralOptions) -> Iterator[str]:
    def optional(key: str, example: float, comment: str) -> str:
        if (value := getattr(process, key)) is None:
            return "# " + entry(key, example, comment)
        return entry(key, value, comment)

    yield entry("shape", process.shape, ANY_SHAPE)
    yield entry("volume_fraction", process.volume_fraction)
    yield optional("max_change", 0.3, "the share of the spectrum that a design may move")
    yield optional("min_feature", 3, "the least mean chord of a phase, in pixels")
    yield entry("unit_length", 1, "wavenumbers are radians per pixel")
    for key in ("max_wavenumber", "basis", "bandwidth", "tilted", "independent_phase", "phi"):
        if (value := getattr(process, key)) is not None:
            yield entry(key, value)


def family_lines(process: FamilyOptions) -> Iterator[str]:
    yield entry("shape", process.shape, ANY_SHAPE)
    yield entry("solid_phase", process.solid_phase, "the phase that volume_fraction is of")
    if process.has_binder:
        yield entry("binder_phase", process.binder_phase)
    yield "# A range is designed, and one number is fixed. Change either into the other."
    for name, setting in process.all_settings.items():
        value = (setting.low, setting.high) if setting.low < setting.high else setting.low
        yield entry(name, value, setting.unit)
    yield entry("fraction_scatter", process.fraction_scatter, "between specimens; 0 for none")
    yield f"start = {inline(process.start or {})}  # the fit"


def verdict_lines(verdict: Verdict | None) -> Iterator[str]:
    if verdict is None:
        return
    yield "\n[process.verdict]  # what `fit` found; every run repeats it"
    for key in ("format", "family", "trusted", "large_enough", "warnings", "crops"):
        yield entry(key, getattr(verdict, key))
    for table in ("properties", "bulk"):
        if rows := getattr(verdict, table):
            yield f"\n[process.verdict.{table}]"
            yield from (entry(name, row.model_dump()) for name, row in rows.items())
