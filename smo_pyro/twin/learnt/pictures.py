"""What the pictures of all trials have in common: skins, and axes that wrap round."""

import itertools
from collections.abc import Sequence

import numpy as np

from smo_pyro.twin.learnt.options import Skins

THICKEST_SKIN = 0.25  # of a side
UNIFORM = 0.98  # of a layer's pixels


def find_skins(pictures: Sequence[np.ndarray]) -> Skins:
    """The layers at the ends of each axis that are of one and the same phase in every picture."""
    ndim, skins = pictures[0].ndim, {}
    for axis, name in enumerate("zyx"[-ndim:]):
        layers = [np.moveaxis(picture, axis, 0) for picture in pictures]
        first, last = _skin(layers), _skin([stack[::-1] for stack in layers])[::-1]
        if first or last:
            skins[name] = first, last
    return skins


def _skin(stacks: Sequence[np.ndarray]) -> tuple[int, ...]:
    def phase_at(depth: int) -> int | None:
        phase = int(np.bincount(stacks[0][depth].ravel()).argmax())
        return phase if all((stack[depth] == phase).mean() >= UNIFORM for stack in stacks) else None

    def is_rare(phase: int) -> bool:
        """Whether such a layer is unlike the inside, where a dilute phase leaves many empty."""
        middles = [stack[len(stack) // 2] for stack in stacks]
        return np.mean([(middle == phase).mean() >= UNIFORM for middle in middles]) < 0.25

    deepest = int(THICKEST_SKIN * min(map(len, stacks)))
    found = itertools.takewhile(lambda phase: phase is not None, map(phase_at, range(deepest)))
    phases = tuple(phase for phase in found if phase is not None)
    return phases if all(map(is_rare, set(phases))) else ()


def without_skins(picture: np.ndarray, skins: Skins) -> np.ndarray:
    """The part of a picture between its skins."""
    ends = [skins.get(name, ((), ())) for name in "zyx"[-picture.ndim :]]
    return picture[tuple(slice(len(first), -len(last) or None) for first, last in ends)]


def periodic_axes(pictures: Sequence[np.ndarray]) -> tuple[bool, ...]:
    """For each axis, whether its two ends are about as alike as any two neighbouring layers."""
    found = []
    for axis in range(pictures[0].ndim):
        stacks = [np.moveaxis(picture, axis, 0) for picture in pictures]
        seam = np.mean([(stack[0] != stack[-1]).mean() for stack in stacks])
        near = np.mean([(stack[1:] != stack[:-1]).mean() for stack in stacks])
        far = np.mean([(stack != np.roll(stack, len(stack) // 2, 0)).mean() for stack in stacks])
        found.append(bool(seam - near < (far - near) / 4))
    return tuple(found)
