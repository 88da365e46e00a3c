"""Which geometry is measured."""

from dataclasses import dataclass

from smo_pyro.physics.linear_problem import choice, set_fields
from smo_pyro.physics.phases import checked_count

MAX_PHASES = 8  # there is an entry for every pair and every triple


@dataclass(frozen=True)
class Geometry:
    """Fractions, interface areas, triple-phase boundaries, chords and connected shares.

    Its entries are `fraction_0`, `area_0_1`, `triple_boundary`, `chord_0`, `chord_0_x`,
    `connected_0_x` and so on, in the unit of `pixel_size`.

    Args:
        boundary: "faces" if the image ends at its faces, or "periodic" if it repeats.
        phases: How many phases the images have, if that is more than 2 and no other problem says.
    """

    boundary: str = "faces"
    phases: int | None = None

    def __post_init__(self) -> None:
        set_fields(
            self,
            boundary=choice("boundary", self.boundary, ("faces", "periodic")),
            phases=checked_count(self.phases, MAX_PHASES),
        )
