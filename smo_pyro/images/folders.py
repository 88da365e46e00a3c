"""Which files of a folder are images, and in what order."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path

from smo_pyro.support.errors import InputError

log = logging.getLogger(__name__)

_NOTES = re.compile(r"read_?me|licen[cs]e|notes?$|info$", re.I)
_HEADERS = (".mhd", ".nhdr")


def folder_files(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """The image files, with slice_2 before slice_10."""
    visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
    with_header = {path.stem for path in visible if path.suffix.lower() in _HEADERS}
    visible = [p for p in visible if p.suffix.lower() != ".raw" or p.stem not in with_header]
    files = [
        path
        for path in visible
        if path.suffix.lower() in suffixes
        and path.is_file()
        and not (path.suffix.lower() == ".txt" and _NOTES.match(path.stem))
    ]
    if not files:
        raise InputError(f"{folder} holds no images; files must end in {', '.join(suffixes)}")
    _skip(folder, set(visible) - set(files))
    return sorted(files, key=lambda path: (_pad_numbers(path.name.lower()), path.name))


def slice_files(folder: Path, files: list[Path]) -> list[Path]:
    """Those of the numbered series, if there is one. Warns where its numbers skip or repeat."""
    patterns = [re.sub(r"\d+", "#", path.stem.lower()) for path in files]
    pattern, count = Counter(patterns).most_common(1)[0]
    if "#" not in pattern or count <= len(files) / 2:
        return files
    series = [path for path, own in zip(files, patterns, strict=True) if own == pattern]
    if any("#" in own and own != pattern for own in patterns):
        names = ", ".join(sorted(set(patterns))[:5])
        log.warning("%s: files named %s are all read as slices of one volume", folder, names)
        return files
    _skip(folder, set(files) - set(series))
    columns = zip(*(map(int, re.findall(r"\d+", path.stem)) for path in series), strict=True)
    counters = [numbers for numbers in columns if len(set(numbers)) > 1]
    steps = [b - a for a, b in itertools.pairwise(counters[0])] if counters else []
    usual = min((step for step in steps if step), default=1)
    if uneven := [index for index, step in enumerate(steps) if step != usual]:
        log.warning(
            "%s: the numbers of its slices %s from %s to %s%s, so a slice may be %s; "
            "the files are stacked as they are",
            folder,
            "jump" if steps[uneven[0]] else "repeat",
            series[uneven[0]].name,
            series[uneven[0] + 1].name,
            f" and in {len(uneven) - 1} more places" if uneven[1:] else "",
            "missing" if steps[uneven[0]] else "there twice",
        )
    return series


def _skip(folder: Path, paths: set[Path]) -> None:
    if names := sorted(path.name for path in paths):
        log.warning("%s: skipping %s", folder, ", ".join(names[:5] + ["..."] * (len(names) > 5)))


def _pad_numbers(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
