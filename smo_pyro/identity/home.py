"""Paths are taken from the folder of the code that holds them, so that a project may move."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from smo_pyro.identity.syntax import source_of

FOLDERS_UP = 2  # that a path made from `__file__` may lead


class Home:
    def __init__(self) -> None:
        self._folders: list[tuple[int, Path]] = []

    @contextmanager
    def at(self, file: str) -> Iterator[None]:
        before = self._folders
        if Path(file).is_file():
            reach = FOLDERS_UP if "__file__" in source_of(file) else 0
            self._folders = [
                (up, path.parents[up])
                for up in range(reach + 1)
                for path in (Path(file).absolute(), Path(file).resolve())
                if up < len(path.parents) - 1
            ]
        try:
            yield
        finally:
            self._folders = before

    def portable(self, text: str) -> str:
        for up, folder in self._folders:
            if text.startswith(os.sep) and Path(text).is_relative_to(folder):
                return f"{up}:{Path(text).relative_to(folder)}"
        return text
