"""What a surrogate takes and what it learns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    names: tuple[str, ...]
    """The properties that its networks learn."""
    shape: tuple[int, ...]
    phases: int
    inputs: tuple[str, ...] = ()
    """The simulator's other inputs."""
    maps: int = 0
    """How many maps of pixel derivatives it learns beside the properties."""
