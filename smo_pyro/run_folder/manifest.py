"""run.json, which says whose labels a folder holds. Reading it imports no torch."""

import json
import logging
from dataclasses import asdict, dataclass, field
from pathlib import Path

from smo_pyro.support.errors import InputError
from smo_pyro.support.files import atomic_write
from smo_pyro.support.journal import sealed, unsealed
from smo_pyro.support.plain_data import Record

logger = logging.getLogger(__name__)

FORMAT = 3
CALIBRATION_FORMAT = 1
MANIFESTS = ("run.json", "run.copy.json")  # without a manifest no label could be trusted
LOCK = ".lock"


@dataclass(frozen=True)
class Manifest:
    format: int
    seed: int
    study: Record
    """The study as plain data. Of its options, it holds those that the user gave."""
    source: Record | None
    """The study file, if there is one."""
    outside: bool = False
    """Whether `ask` began the run. Its surrogate then learns without pixel derivatives."""
    units: dict[str, str] = field(default_factory=dict)
    """Of the properties, for `tell`. They may change, since no label depends on them."""

    @property
    def is_calibration(self) -> bool:
        return "calibration" in self.study

    def write(self, folder: Path) -> None:
        for name in MANIFESTS:
            with atomic_write(folder / name) as temporary:
                temporary.write_text(sealed(json.loads(json.dumps(asdict(self)))) + "\n")


def holds_a_run(folder: Path) -> bool:
    return any((folder / name).is_file() for name in MANIFESTS)


def read_manifest(folder: Path, *, any_kind: bool = False) -> Manifest:
    """Of a design run; with `any_kind`, also of a calibration."""
    manifest = _intact_manifest(folder)
    if not manifest.is_calibration:
        return manifest
    if not any_kind:
        raise InputError(
            f"{folder} holds a calibration, and no design run. `calibrate` goes on with it, and a "
            "study takes its posterior as `uncertainty`"
        )
    if manifest.study["calibration"]["format"] > CALIBRATION_FORMAT:
        raise InputError(f"{folder} was made by a later release; upgrade smo-pyro")
    return manifest


def _intact_manifest(folder: Path) -> Manifest:
    present = [folder / name for name in MANIFESTS if (folder / name).is_file()]
    if not present:
        raise InputError(f"{folder} is not a run folder: it has no run.json")
    for file in present:
        if (entry := unsealed(file.read_bytes())) is None:
            if file != present[-1]:
                logger.warning("%s is damaged; using its copy", file)
        elif entry["format"] > FORMAT:
            raise InputError(
                f"{file} has format {entry['format']}, but this release reads up to "
                f"{FORMAT}; upgrade smo-pyro"
            )
        else:
            return Manifest(**entry)
    raise InputError(
        f"{present[0]} is damaged or is not a run's manifest, and has no intact copy; "
        "restore it from a backup, or choose another folder. Nothing was changed"
    )
