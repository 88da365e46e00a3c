"""Grains that fill space, but for pores or another phase along their edges and faces."""

from dataclasses import dataclass

from torch import Tensor

from smo_pyro.process.families import spheres
from smo_pyro.process.families.base import FamilyProcess, Values
from smo_pyro.process.options.families import DENSEST, GrainOptions, spacing


@dataclass(frozen=True)
class GrainProcess(GrainOptions, FamilyProcess):
    """Sandstones, sintered ceramics, foams, and alloys with a phase on their grain boundaries.

    Each pixel belongs to the nearest of some random spheres. The pores open where two or three
    are about equally near. Every setting is a (low, high) range to design within, or one number.

    Args:
        shape: Pixels, [y, x] or [z, y, x].
        volume_fraction: Of the grains.
        size: The median diameter of a grain, by volume, in pixels.
        size_spread: The standard deviation of the logarithm of the spheres' sizes.
        regularity: From 0, for grains that start anywhere, to 1, for ones that keep well apart.
        faces: From 0, for pores along the edges where three grains meet, to 1, along all faces.
        rounding: From 0, for polyhedra, to 1, for spheres.
        stretch_x: Lengths along x are multiplied by this.
        stretch_y: And along y.
        stretch_z: And along z.
        roughness: How far the surface is moved at random, as a share of `size`.
        roughness_size: The width of its bumps, in pixels.
        texture_spread: The spread of the logarithm of those widths, and of the binder's patches.
        binder_fraction: Of a third phase, which takes its room from the pores.
        bridging: From 0, for a binder that coats, to 1, for one that gathers between grains.
        patchiness: From 0, for a binder that follows the solid, to 1, for one that lies anywhere.
        clinging: Above 0, a thin film with loose patches; below 0, patches only near the solid.
        binder_size: The width of its patches, in pixels.
        fraction_scatter: How much the solid and the binder vary in amount between draws.
        solid_phase: The number of the grains' phase.
        binder_phase: That of the binder. The pores have the number that is left.
        start: By name, the settings at which the design starts.
        phi: Where the other settings start. Zeros are the middle of every range.
        verdict: How it compares with a real material, as `fit` writes it.
        shares: Settings that add up to a total, as for `FunctionProcess`.
        constraints: Limits on several settings together, as for `FunctionProcess`.
        increments: By name, the step in which a setting moves.
    """

    def _depth(self, values: Values, noise: Tensor, rough_noise: Tensor) -> Tensor:
        ndim = len(self.shape)
        cell = spacing(1.0, values["size_spread"], ndim)  # in units of the size
        steps = 1 / (cell * values["size"] * self._stretch(values))
        extents = (steps * steps.new_tensor(self.shape)).tolist()
        noise = noise.view(*self.lattice, ndim + 1)
        centres, radii = spheres.scatter(noise, extents, values["size_spread"])
        centres = spheres.pushed_apart(centres, radii, values["regularity"] * DENSEST[ndim])
        radii = radii * DENSEST[ndim] ** (1 / ndim)
        first, second, third = spheres.distances(centres, radii, steps, self.shape) * cell
        from_boundary = (third.lerp(second, values["faces"]) - first) / 2
        depth = from_boundary.lerp(-first, values["rounding"])
        return self._roughened(depth, values, rough_noise)
