"""Turns lengths such as "4 um" into the numbers that the process and the objective take."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from smo_pyro.support.errors import InputError, within
from smo_pyro.support.lengths import Length, is_length, parse_length
from smo_pyro.support.naming import Naming

IN_PIXELS = re.compile("size|width|length|feature|radius|diameter|thickness")  # keys of [process]
BY_PROPERTY = (("box",), ("scatter",), ("target", "values"), ("target", "scale"))


class Lengths:
    """A study's tables, with each length in pixels or in the unit of `physics.pixel_size`."""

    def __init__(self, tables: dict[str, Any]) -> None:
        self.tables = tables
        self._properties: list[str] = []
        self._pixel: Length | None = None
        physics = _table(tables, "physics")
        if isinstance(physics.get("pixel_size"), str):
            with within("physics.pixel_size"):
                self._pixel = physics["pixel_size"] = parse_length(physics["pixel_size"])
        self._convert(_table(tables, "cheap"), "cheap", "pixel_size", self._in_unit)
        self._convert_process(_table(tables, "process"))
        for path in BY_PROPERTY:
            goals = _table(tables, "objective", *path)
            for name in goals:
                if self._convert(goals, ".".join(["objective", *path]), name, self._in_unit):
                    self._properties.append(name)

    @property
    def pixel_size(self) -> float | None:
        """With its unit, if it has one."""
        return self._pixel or _table(self.tables, "physics").get("pixel_size")

    def check_properties(self, naming: Naming) -> None:
        for name in self._properties:
            if naming.unit(name) != naming.length_unit:
                raise InputError(
                    f"the objective gives {name} as a length, but its unit is not "
                    f"{naming.length_unit}; give plain numbers"
                )

    def _convert_process(self, process: dict[str, Any]) -> None:
        """A process of the user's own gets its arguments as they were written."""
        if process.keys() & {"function", "command"} or ":" in str(process.get("kind")):
            return
        for key in filter(IN_PIXELS.search, process):
            self._convert(process, "process", key, self._in_pixels)

    def _convert(
        self, table: dict[str, Any], place: str, key: str, convert: Callable[[str], float]
    ) -> bool:
        """Whether the value, or an item of it, was a length."""
        given: Any = table.get(key)
        items = given if isinstance(given, list) else [given]
        if not any(map(is_length, items)):
            return False
        with within(f"{place}.{key}"):
            numbers = [convert(item) if is_length(item) else item for item in items]
        table[key] = numbers if isinstance(given, list) else numbers[0]
        return True

    def _in_unit(self, text: str) -> float:
        length = parse_length(text)
        if self._pixel is None:
            raise InputError(
                f'{text!r} needs the size of a pixel; give pixel_size = "2 um" under [physics]'
            )
        return length.to(self._pixel.unit)

    def _in_pixels(self, text: str) -> float:
        size = self._in_unit(text)
        assert self._pixel is not None
        return float(f"{size / self._pixel:.12g}")


def _table(tables: Mapping[str, Any], *path: str) -> dict[str, Any]:
    """An empty one in place of what is missing, or is no table, which the schema refuses later."""
    found: Any = tables
    for name in path:
        found = found.get(name)
        if not isinstance(found, dict):
            return {}
    return found
