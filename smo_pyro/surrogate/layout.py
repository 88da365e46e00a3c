"""What a surrogate takes and what it gives."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    """All the properties that it knows."""
    shape: tuple[int, ...]
    phases: int
    inputs: tuple[str, ...] = ()
    """The simulator's other inputs."""
    maps: int = 0
    """How many maps of pixel derivatives it learns beside the properties."""
    exact: tuple[str, ...] = ()
    """Those of `names` that are computed from the image."""
    cheap: tuple[str, ...] = ()
    """The outputs of cheaper simulators that it learns too, to relate its properties to."""
    cheap_maps: int = 0

    @property
    def learnt(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.exact)
