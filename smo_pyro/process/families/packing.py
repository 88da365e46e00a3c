"""Packed particles that do not overlap."""

from dataclasses import dataclass

from torch import Tensor

from smo_pyro.process.families import spheres
from smo_pyro.process.families.base import FamilyProcess, Values
from smo_pyro.process.options.families import DENSEST, PackingOptions, spacing

CLEARANCE = 1.02  # of a radius, which lets the cut meet the fraction without joining particles


@dataclass(frozen=True)
class PackingProcess(PackingOptions, FamilyProcess):
    """Electrodes, powders and filled polymers: spheres of many sizes, pushed until none overlap.

    Every setting is a (low, high) range to design within, or one number.

    Args:
        shape: Pixels, [y, x] or [z, y, x].
        volume_fraction: Of the particles.
        size: Their median diameter, by volume, in pixels.
        size_spread: The standard deviation of the logarithm of their sizes.
        overlap: The share of a radius by which neighbours may enter it, as when sintered. At 1
            they overlap freely, and below 0 they keep a gap.
        stretch_x: Lengths along x are multiplied by this.
        stretch_y: And along y.
        stretch_z: And along z.
        roughness: How far the surface is moved at random, as a share of `size`.
        roughness_size: The width of its bumps, in pixels.
        texture_spread: The spread of the logarithm of those widths, and of the binder's patches.
        binder_fraction: Of a third phase, which takes its room from the pores.
        bridging: From 0, for a binder that coats, to 1, for one that joins neighbours.
        patchiness: From 0, for a binder that follows the solid, to 1, for one that lies anywhere.
        clinging: Above 0, a thin film with loose patches; below 0, patches only near the solid.
        binder_size: The width of its patches, in pixels.
        fraction_scatter: How much the solid and the binder vary in amount between draws.
        solid_phase: The number of the particles' phase.
        binder_phase: That of the binder. The pores have the number that is left.
        start: By name, the settings at which the design starts.
        phi: Where the other settings start. Zeros are the middle of every range.
        verdict: How it compares with a real material, as `fit` writes it.
        shares: Settings that add up to a total, as for `FunctionProcess`.
        constraints: Limits on several settings together, as for `FunctionProcess`.
        increments: By name, the step in which a setting moves.
    """

    def _depth(self, values: Values, noise: Tensor, rough_noise: Tensor) -> Tensor:
        ndim, fraction, overlap = len(self.shape), values["volume_fraction"], values["overlap"]
        # Spheres that overlap need more volume, up to that of spheres that are placed freely.
        freedom = 1 - (1 - overlap.clamp_min(0)) ** ndim
        volume = fraction.lerp(-(-fraction).log1p(), freedom**2)
        cell = spacing(volume, values["size_spread"], ndim)  # in units of the size
        steps = 1 / (cell * values["size"] * self._stretch(values))
        extents = (steps * steps.new_tensor(self.shape)).tolist()
        noise = noise.view(*self.lattice, ndim + 1)
        centres, radii = spheres.scatter(noise, extents, values["size_spread"])
        cores = (volume * (CLEARANCE * (1 - overlap)) ** ndim).clamp_max(DENSEST[ndim])
        centres = spheres.pushed_apart(centres, radii, cores)
        radii = radii * volume ** (1 / ndim)
        outside = spheres.distances(centres, radii, steps, self.shape)[0] * cell
        return self._roughened(-outside, values, rough_noise)
