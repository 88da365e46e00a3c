"""What a study calls its phases, and the units of its numbers. No label depends on these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from smo_pyro.support.plain_data import Record

PIXELS = "px"
IN_PIXELS = ("pixels", "voxels")  # as the settings of built-in processes name that unit


@dataclass(frozen=True)
class Naming:
    units: Mapping[str, str] = field(default_factory=dict)
    """Of each property that has one."""
    phase_names: tuple[str, ...] = ()
    pixel_size: float | None = None
    length_unit: str = ""
    """That of `pixel_size`, if the study names it."""

    def unit(self, name: str) -> str:
        return self.units.get(name, "")

    def heading(self, name: str) -> str:
        """For an axis or a column: "energy (Wh/kg)"."""
        return with_unit_in_brackets(name, self.unit(name))

    def quantity(self, name: str, numbers: str) -> str:
        """Numbers in words, with the property's unit after them."""
        return f"{numbers} {self.unit(name)}".rstrip()

    def phase(self, number: int) -> str:
        if number < len(self.phase_names):
            return self.phase_names[number]
        return f"phase {number}"

    def scale_of(self, unit: str) -> tuple[float, str]:
        """The factor and the unit in which to show a setting: pixels become real lengths."""
        if unit in IN_PIXELS and self.pixel_size and self.length_unit:
            return self.pixel_size, self.length_unit
        return 1.0, unit

    def summary(self, names: Sequence[str]) -> Record:
        """For result.json: only what is known, and only the units of these properties."""
        units = {name: self.unit(name) for name in names if self.unit(name)}
        record = self.to_record() | {"units": units}
        if not self.length_unit:
            del record["pixel_size"]
        return {key: value for key, value in record.items() if value}

    def to_record(self) -> Record:
        return {
            "units": dict(self.units),
            "phase_names": list(self.phase_names),
            "pixel_size": self.pixel_size,
            "length_unit": self.length_unit,
        }

    @classmethod
    def from_record(cls, record: Record | None) -> Self:
        """What earlier releases stored has no names."""
        if not record:
            return cls()
        phase_names = tuple(record["phase_names"])
        return cls(record["units"], phase_names, record["pixel_size"], record["length_unit"])


def with_unit_in_brackets(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
