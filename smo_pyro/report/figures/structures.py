"""Microstructures and their spectra, before and after the design."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.patches import Patch
from matplotlib.transforms import Affine2D

from smo_pyro.process.protocol import HasSpectrum
from smo_pyro.process.spectral import SpectralProcess
from smo_pyro.report.figures.style import AFTER, INK, dress, new_figure, phase_colours
from smo_pyro.scoring.result import Result

STAGES = (("Before", "#66717e"), ("After", AFTER))


def microstructures(result: Result) -> Figure:
    """Draws before and after. A volume shows its surface and its three middle slices."""
    shape = result.after.microstructures.shape[1:]
    if len(shape) < 3:
        figure = new_figure(10, 0.4 + 3.9 * min(max(shape[0] / shape[-1], 0.4), 1.2))
        draw_stages(figure, result, 5)
    else:
        figure = new_figure(10, 5.3)
        for row, images, (stage, colour) in zip(
            figure.subplots(2, 4), _stacks(result), STAGES, strict=True
        ):
            _draw(row[0], images[0], _phases(result))
            row[0].set_ylabel(stage, color=colour, weight="bold", size=13)
            for axis, axes in enumerate(row[1:]):
                middle = shape[axis] // 2
                up, across = ("zyx"[other] for other in range(3) if other != axis)
                _draw(axes, images[0].take(middle, axis), _phases(result), origin="lower")
                axes.set_title(f"{'zyx'[axis]} = {middle} ({across} right, {up} up)", size=9)
    colours = phase_colours(_phases(result))
    keys = [Patch(fc=colours(i), ec=INK, lw=0.5, label=f"phase {i}") for i in range(colours.N)]
    figure.legend(handles=keys, loc="outside lower center", ncols=8, frameon=False, fontsize=9)
    return figure


def draw_stages(figure: FigureBase, result: Result, columns: int) -> None:
    grid = figure.subplots(2, columns, squeeze=False)
    for row, images, (stage, colour) in zip(grid, _stacks(result), STAGES, strict=True):
        row[0].set_ylabel(stage, color=colour, weight="bold", size=13)
        for axes, image in zip(row, images, strict=False):
            _draw(axes, image, _phases(result))
        for axes in row[len(images) :]:
            axes.set_axis_off()


def spectra(result: Result) -> Figure:
    """The process's spectral density if it has one, else that of the shown microstructures."""
    process = result.study.process if result.study else None
    if isinstance(process, HasSpectrum) and result.phi.shape == process.initial_phi.shape:
        phis = (process.initial_phi, result.phi)
        densities = [np.asarray(process.spectrum(phi.detach().cpu())) for phi in phis]
        finest = None
        if isinstance(process, SpectralProcess):
            finest = process.max_wavenumber * process.pixel_size
        reach: list[float | None] = [finest] * densities[0].ndim
    else:
        densities = [_power(images) for images in _stacks(result)]
        reach = [math.pi * (1 - (1 - n % 2) / n) for n in result.after.microstructures.shape[1:]]
    ndim = densities[0].ndim
    views = [("y", 0), ("z", 1)][: max(ndim - 1, 1)]
    figure = new_figure(*((7.4, 3.4) if len(views) == 1 else (10, 2.7)))
    grid = iter(figure.subplots(1, 2 * len(views)))
    for name, hidden in views:
        for density, (stage, colour) in zip(densities, STAGES, strict=True):
            plane = density.sum(hidden) if ndim == 3 else np.atleast_2d(density)
            up, across = reach[1 - hidden if ndim == 3 else 0] or 1, reach[-1] or 1
            axes = next(grid)
            image = axes.imshow(
                plane / (plane.max() or 1),
                cmap="Blues",
                norm=PowerNorm(0.6, 0, 1),  # lifts the broad, faint part beside a sharp peak
                extent=(-across, across, up, -up),
                interpolation="bilinear",
            )
            if ndim == 3:
                axes.invert_yaxis()
            unit = "rad/pixel" if reach[-1] else "relative"
            dress(axes, f"$k_x$ ({unit})", f"$k_{name}$")
            axes.locator_params(nbins=3)
            axes.xaxis.label.set_parse_math(True)
            axes.yaxis.label.set_parse_math(True)
            axes.set_title(stage, color=colour, weight="bold")
    figure.colorbar(image, ax=figure.axes, shrink=0.75, label="density / peak", ticks=[0, 0.5, 1])
    return figure


def _stacks(result: Result) -> tuple[np.ndarray, np.ndarray]:
    return result.before.microstructures, result.after.microstructures


def _phases(result: Result) -> int:
    shown = max(int(images.max()) + 1 for images in _stacks(result))
    return max(shown, result.study.phases if result.study else 2)


def _power(images: np.ndarray) -> np.ndarray:
    """The mean periodogram, centred on wavenumber zero."""
    axes = tuple(range(1, images.ndim))
    waves = np.fft.fftn(images - images.mean(axes, keepdims=True), axes=axes)
    power = np.fft.fftshift((abs(waves) ** 2).mean(0))
    return power[tuple(slice(1 - side % 2, None) for side in power.shape)]


def _draw(axes: Axes, image: np.ndarray, phases: int, origin: str = "upper") -> None:
    colours = phase_colours(phases)(np.atleast_2d(image).astype(int))
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(False)
    if image.ndim == 3:
        _draw_block(axes, colours[..., :3])
    else:
        axes.imshow(colours, origin=origin)  # type: ignore[arg-type]


def _draw_block(axes: Axes, colours: np.ndarray) -> None:
    """Three faces of (z, y, x, 3) in oblique view: x to the right, z up, y into the page."""
    nz, ny, nx, _ = colours.shape
    dx, dz = 0.42, 0.32  # where one pixel of depth lands
    faces = [
        (colours[:, 0], 1.0, (1, 0, 0, 1, 0, 0)),
        (colours[-1], 0.9, (1, 0, dx, dz, 0, nz)),
        (colours[:, :, -1], 0.7, (dx, dz, 0, 1, nx, 0)),
    ]
    for face, light, placement in faces:
        axes.imshow(
            face * light,
            origin="lower",
            extent=(0, face.shape[1], 0, face.shape[0]),
            interpolation="nearest",
            transform=Affine2D.from_values(*placement) + axes.transData,
        )
    axes.set(xlim=(0, nx + dx * ny), ylim=(0, nz + dz * ny))
