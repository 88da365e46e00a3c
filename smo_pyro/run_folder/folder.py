"""The run folder. docs/runs.md describes its format."""

import json
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from smo_pyro.archive import DamagedFile, read_record, write_record
from smo_pyro.design.result import Result
from smo_pyro.design.study import Study
from smo_pyro.errors import InputError
from smo_pyro.files import atomic_write, lock
from smo_pyro.labels.log import LabelLog, sealed, unsealed
from smo_pyro.run_folder.fingerprint import differences, fingerprint

logger = logging.getLogger(__name__)

FORMAT = 1
MANIFESTS = ("run.json", "run.copy.json")  # without a manifest no label could be trusted
LOCK = ".lock"
PACKAGES = ("smo-pyro", "torch", "pyro-ppl", "numpy")


def versions() -> dict[str, str]:
    return {name: version(name) for name in PACKAGES}


def read_manifest(path: Path) -> dict[str, Any] | None:
    """None where the folder holds no run."""
    present = [path / name for name in MANIFESTS if (path / name).exists()]
    for file in present:
        if (manifest := unsealed(file.read_bytes())) is None:
            if file != present[-1]:
                logger.warning("%s is damaged; using its copy", file)
        elif manifest["format"] > FORMAT:
            raise InputError(
                f"{file} has format {manifest['format']}, but this release reads up to "
                f"{FORMAT}; upgrade smo-pyro"
            )
        else:
            return manifest
    if present:
        raise InputError(
            f"{present[0]} is damaged or is not a run's manifest, and has no intact copy; "
            "restore it from a backup, or choose another folder. Nothing was changed"
        )
    return None


def read_result(path: Path) -> Result:
    try:
        return Result.from_record(read_record(path / "result.npz"))
    except FileNotFoundError:
        raise InputError(f"the run in {path} is not finished; repeat `run` to resume") from None
    except DamagedFile as damage:
        raise InputError(f"{damage}; repeat `run` to rebuild it from the stored labels") from None


def round_file(index: int) -> str:
    return f"rounds/{index:03d}.npz"


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.labels = LabelLog(path / "labels.jsonl")
        self.verification = LabelLog(path / "verification.jsonl")

    def stored(self, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """A record, computed unless it is there. Reading it back makes resuming exact."""
        file = self.path / name
        if file.exists():
            try:
                return read_record(file)
            except DamagedFile as damage:
                logger.warning("%s; computing it again, and keeping it as *.damaged", damage)
                file.replace(file.with_suffix(".damaged"))
        file.parent.mkdir(exist_ok=True)
        write_record(file, compute())
        return read_record(file)

    def write_result(self, result: Result) -> None:
        write_record(self.path / "result.npz", result.to_record())
        with atomic_write(self.path / "result.json") as temporary:
            summary = {"format": FORMAT} | result.summary()
            temporary.write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n")


@contextmanager
def open_folder(path: Path, study: Study, seed: int) -> Iterator[RunFolder]:
    """Claim a folder for this study: a new or empty one, or an earlier run of the same study."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file; a run needs a folder")
    if path.exists() and not any((path / name).exists() for name in MANIFESTS):
        others = sorted(f.name for f in path.iterdir() if f.name != LOCK and not _is_temporary(f))
        if others:
            raise InputError(
                f"{path} holds other files ({others[0]}); choose a new or empty folder"
            )
    described = fingerprint(study)
    path.mkdir(parents=True, exist_ok=True)
    with (path / LOCK).open("a") as held:
        lock(held, path)
        manifest = {"format": FORMAT, "seed": seed, "study": described, "source": study.source}
        if (earlier := read_manifest(path)) is not None:
            check_same_study(path, earlier, manifest)
        for name in MANIFESTS:
            with atomic_write(path / name) as temporary:
                temporary.write_text(sealed(json.loads(json.dumps(manifest))) + "\n")
        for leftover in filter(_is_temporary, [*path.iterdir(), *path.glob("*/.*")]):
            leftover.unlink()
        yield RunFolder(path)


def check_same_study(path: Path, earlier: dict[str, Any], now: dict[str, Any]) -> None:
    changes = differences(earlier["study"], json.loads(json.dumps(now["study"])))
    if earlier["seed"] != now["seed"]:
        changes.append(("seed", earlier["seed"], now["seed"]))
    if changes:
        key, old, new = changes[0]
        raise InputError(
            f"{path} holds a run of another study: {key} was {old!r:.80} and is now {new!r:.80}. "
            "Only budget.labels and budget.verify may change, upwards; "
            "undo the change or choose another folder"
        )


def _is_temporary(file: Path) -> bool:
    return file.is_file() and file.name.startswith(".") and ".tmp" in file.name
