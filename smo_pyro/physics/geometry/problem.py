"""Which geometry is measured."""

import re
from dataclasses import dataclass

from smo_pyro.physics.linear_problem import choice, set_fields
from smo_pyro.physics.phases import checked_count
from smo_pyro.support.errors import InputError

MAX_PHASES = 8  # there is an entry for every pair and every triple
SIZE_NAME = re.compile(r"d[159]0_\d")


@dataclass(frozen=True)
class Geometry:
    """Fractions, interface areas, triple-phase boundaries, chords, connected shares and sizes.

    Its entries are `fraction_0`, `area_0_1`, `triple_boundary`, `chord_0`, `chord_0_x`,
    `connected_0_x`, `d50_0` and so on, in the unit of `pixel_size`.

    Args:
        boundary: "faces" if the image ends at its faces, or "periodic" if it repeats.
        phases: How many phases the images have, if that is more than 2 and no other problem says.
        sizes: Whether to measure `d10_0`, `d50_0`, `d90_0` and so on. By default they are measured
            if a property or the objective names one.
    """

    boundary: str = "faces"
    phases: int | None = None
    sizes: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.sizes, bool | None):
            raise InputError(f"sizes is {self.sizes!r}; give true or false.")
        set_fields(
            self,
            boundary=choice("boundary", self.boundary, ("faces", "periodic")),
            phases=checked_count(self.phases, MAX_PHASES),
        )


@dataclass(frozen=True)
class SteppedGeometry(Geometry):
    """For images whose long pixels were repeated `step` times, which makes stairs of slopes."""

    step: int = 1
