"""The stored surrogate of a file or of a run folder."""

from pathlib import Path

from smo_pyro.run_folder import records
from smo_pyro.run_folder.manifest import read_manifest
from smo_pyro.support.archive import Record
from smo_pyro.support.errors import InputError
from smo_pyro.surrogate.storage import read_surrogate


def surrogate_record_in(path: Path) -> Record:
    """A run folder gives that of its last round."""
    if not path.is_dir():
        return read_surrogate(path)
    read_manifest(path)
    rounds = _rounds_done(path)
    if not rounds:
        raise InputError(f"{path} holds no surrogate yet; finish its first round")
    last = path / records.round_file(rounds - 1)
    if not last.exists():
        raise InputError(f"{last} is missing; repeat `run` to rebuild it from the stored labels")
    return read_surrogate(last)["surrogate"]


def _rounds_done(path: Path) -> int:
    """By every trace that a round leaves, since its own file may have been lost."""

    def last_number(file: str) -> int:
        stems = [found.stem for found in (path / file).parent.glob("*.npz")]
        return max((int(stem) for stem in stems if stem.isdecimal()), default=-1)

    # A batch is chosen by the round before it, and a verification follows its round.
    return max(
        last_number(records.round_file(0)) + 1,
        last_number(records.batch_file(0)),
        last_number("verified/000.npz") + 1,
    )
