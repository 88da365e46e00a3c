"""Which files a run folder keeps for itself, so that no other output replaces one."""

from pathlib import Path

MARKS = ("run.json", "run.copy.json")
OWN_FILES = (*MARKS, "result.json", "result.npz", "inherited.npz", "draws.nc", "overview.png")
OWN_FOLDERS = ("batches", "rounds", "verified", "mesh", "cheap")


def run_that_owns(path: Path) -> Path | None:
    real = path.resolve()
    # Some disks do not tell capitals from small letters.
    if real.name.lower() in OWN_FILES or real.suffix.lower() == ".jsonl":
        folder = real.parent
    elif real.parent.name.lower() in OWN_FOLDERS and (real.exists() or real.suffix == ".npz"):
        folder = real.parent.parent
    else:
        return None
    return folder if any((folder / mark).exists() for mark in MARKS) else None
