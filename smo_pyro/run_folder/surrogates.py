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
    rounds = 0
    while (path / records.round_file(rounds)).exists():
        rounds += 1
    if not rounds:
        raise InputError(f"{path} holds no surrogate yet; finish its first round")
    return read_surrogate(path / records.round_file(rounds - 1))["surrogate"]
