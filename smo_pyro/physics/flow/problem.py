"""Creeping flow through some of the phases."""

from collections.abc import Sequence
from dataclasses import dataclass

from smo_pyro.physics.linear_problem import MAX_PHASES, choice, set_fields
from smo_pyro.physics.phases import checked_count, is_whole
from smo_pyro.physics.problems import Thermal
from smo_pyro.support.errors import InputError


@dataclass(frozen=True)
class Flow:
    """Stokes flow, with no slip on the other phases. Its entries are `K11`, `K12`, ...

    Each is a permeability: the mean velocity over the whole image, times the viscosity, for a
    unit pressure gradient. Its unit is that of `pixel_size`, squared.

    Args:
        fluid: The phase that the fluid fills, or a list of them.
        boundary: "periodic"; or "faces", which fixes the pressure on two opposite faces, lets the
            fluid slip along the others, and gives only `K11`, `K22` and `K33`.
        directions: The axes to solve along, such as `["z"]`. By default, all.
        phases: How many phases the images have, if that is more than 2 and no other problem says.
    """

    fluid: int | Sequence[int]
    boundary: str = "periodic"
    directions: Sequence[str] | None = None
    phases: int | None = None

    def __post_init__(self) -> None:
        listed = list(self.fluid) if isinstance(self.fluid, Sequence) else [self.fluid]
        if not listed or not all(is_whole(phase) and 0 <= phase < MAX_PHASES for phase in listed):
            raise InputError(f"fluid is {self.fluid!r}; give the pores' phase number, such as 0.")
        set_fields(
            self,
            fluid=tuple(sorted({int(phase) for phase in listed})),
            boundary=choice("boundary", self.boundary, ("periodic", "faces")),
            directions=Thermal([1, 0], directions=self.directions).directions,
            phases=checked_count(self.phases, MAX_PHASES),
        )

    @property
    def _fluids(self) -> tuple[int, ...]:
        assert isinstance(self.fluid, tuple)
        return self.fluid
