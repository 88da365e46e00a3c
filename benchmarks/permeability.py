"""The accuracy and the speed of permeabilities and areas, on one core.

python benchmarks/permeability.py [accuracy] [convergence] [speed] [area]

The speed table includes peclet-flow if it is installed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", OMP_PROC_BIND="false")

import sys
import time
from importlib.util import find_spec

import numpy as np
from scipy import ndimage, signal

from smo_pyro import Flow, Geometry, Homogenizer

# L^2 / K (Sangani and Acrivos 1982), and 2 a^2 / (9 fraction K) (Zick and Homsy 1982)
CYLINDERS = {0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55, 0.6: 1763}
SPHERES = {0.064: 2.810, 0.125: 4.292, 0.216: 7.442, 0.343: 15.4}
SETTLED = 1e-3  # how near its own steady flux peclet-flow has to come
TIME_STEPS = (2, 8, 32)  # of peclet-flow, in voxels squared over viscosity
MOST_STEPS = 18


def radius_of(fraction, size, ndim):
    return size * (fraction / (np.pi if ndim == 2 else 4 * np.pi / 3)) ** (1 / ndim)


def ball(radius, size, centre):
    points = np.moveaxis(np.indices((size,) * len(centre)), 0, -1)
    return np.linalg.norm(points - centre, axis=-1) < radius


def lattice(fraction, size, ndim):
    return ball(radius_of(fraction, size, ndim), size, [(size - 1) / 2] * ndim)


def random_field(size, ndim, width):
    noise = np.random.default_rng(0).normal(size=(size,) * ndim)
    return ndimage.gaussian_filter(noise, width, mode="wrap")


def random_solid(size, ndim, width, finer=1):
    """`finer` samples the same smooth surface on more pixels a side."""
    field = random_field(size, ndim, width)
    for axis in range(ndim if finer > 1 else 0):
        field = signal.resample(field, int(finer * size), axis=axis)
    return field > np.quantile(field, 0.7 if ndim == 2 else 0.45)


def k11(solid, directions=("x",), **options):
    flow = Flow(0, directions=directions)
    return Homogenizer(flow, ndim=solid.ndim, **options)(solid[None])[0, 0]


def now():
    return np.array([time.process_time(), time.perf_counter()])


def timed(repeats, function, *arguments, **options):
    """The result, and the least CPU and wall seconds."""
    seconds = []
    for _ in range(repeats):
        start = now()
        result = function(*arguments, **options)
        seconds.append(now() - start)
    return result, np.min(seconds, axis=0)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def percent(ratio):
    return f"{100 * (ratio - 1):+.1f} %"


def accuracy():
    row("Array", "Solid fraction", "Published drag", "Ours", "Error")
    for fraction, published in CYLINDERS.items():
        drag = 256**2 / k11(lattice(fraction, 256, 2))
        row("cylinders, 256 x 256", fraction, published, f"{drag:.4g}", percent(drag / published))
    for fraction, published in SPHERES.items():
        drag = 2 * radius_of(fraction, 96, 3) ** 2 / (9 * fraction * k11(lattice(fraction, 96, 3)))
        row("spheres, 96^3", fraction, published, f"{drag:.4g}", percent(drag / published))


def convergence():
    row("Image", "Pore chord", "DOLFINx K11", "at refine", "refine = 1", 2, 4, 8)
    cases = [
        (random_solid(32, 2, 1.5), 4),
        (random_solid(48, 2, 4), 3),
        (random_solid(8, 3, 1.5), 2),
    ]
    for solid, finest in cases:
        geometry = Homogenizer(Geometry("periodic"), {"chord": "chord_0"}, ndim=solid.ndim)
        reference = k11(solid, solver="petsc", refine=finest)
        errors = [percent(k11(solid, refine=k) / reference) for k in (1, 2, 4, 8)]
        row(solid.shape, f"{geometry(solid[None])[0, -1]:.1f}", f"{reference:.4g}", finest, *errors)


def speed():
    def show(image, solver, value, seconds):
        row(image, solver, f"{value:.4g}", *(f"{s:.3g}" for s in seconds))

    row("Image", "Solver", "K11", "CPU s", "Wall s")
    flat = random_solid(64, 2, 3)
    show("random, 64 x 64", "ours, whole tensor", *timed(9, k11, flat, None))
    show("random, 64 x 64", "DOLFINx, whole tensor", *timed(3, k11, flat, None, solver="petsc"))
    volumes = {"sphere, 64^3": lattice(0.216, 64, 3), "random, 64^3": random_solid(64, 3, 2.5)}
    for name, solid in volumes.items():
        show(name, "ours, whole tensor", *timed(2, k11, solid, None))
        if find_spec("peclet"):
            show(name, "peclet-flow, one direction", *best_of_peclet(solid))
    finer = {"sphere, 96^3": lattice(0.216, 96, 3), "random, 96^3": random_solid(64, 3, 2.5, 1.5)}
    for name, solid in finer.items():
        show(name, "ours, whole tensor", *timed(1, k11, solid, None, pixel_size=2 / 3))
    sphere = 2 * radius_of(0.216, 64, 3) ** 2 / (9 * 0.216 * SPHERES[0.216])
    smooth = k11(random_solid(64, 3, 2.5, finer=3), pixel_size=1 / 3)
    print(f"Smooth surfaces: sphere {sphere:.4g} (published), random {smooth:.4g} (ours at 192^3)")


def best_of_peclet(solid):
    """Its best time step is chosen with hindsight, and so is the step at which to stop."""
    padded = np.pad(solid, 4, mode="wrap")
    outside, inside = (ndimage.distance_transform_edt(mask) for mask in (~padded, padded))
    distance = np.where(padded, 0.5 - inside, outside - 0.5)[4:-4, 4:-4, 4:-4].T
    steady, best, steps = None, None, MOST_STEPS
    for time_step in np.roll(TIME_STEPS, -1):
        fluxes, seconds = peclet_march(np.asfortranarray(distance), time_step, steps)
        steady = steady or fluxes[-1]
        settled = np.flatnonzero(np.abs(fluxes / steady - 1) > SETTLED)[-1] + 1
        if settled < len(fluxes) and (best is None or seconds[settled, 0] < best[0]):
            best, steps = seconds[settled], settled + 2
    return steady, best


def peclet_march(distance, time_step, steps):
    """The flux after each step, and the seconds until then."""
    from peclet import flow

    start, fluxes, seconds = now(), [], []
    solver = flow.Solver(*distance.shape)
    solver.set_rho(1.0)
    solver.set_mu(1.0)
    solver.set_dt(float(time_step))
    solver.set_body_force((1.0, 0.0, 0.0))
    solver.set_advection(False)
    # Inner solves this loose are faster than its defaults, and reach the same steady state.
    solver.set_pressure_multigrid(True, levels=5)
    solver.set_pressure_pcg(True, 200, 1e-2)
    solver.set_velocity_residual_tolerance(1e-2)
    solver.set_solid(distance, cutcell_pressure=True)

    def record(*_):
        seconds.append(now() - start)
        fluxes.append(solver.get_u().mean())

    flow.march_to_steady(solver, lambda: solver.get_u().mean(), max_steps=steps, callback=record)
    return np.array(fluxes), np.array(seconds)


def area():
    geometry = Homogenizer(Geometry("periodic"), {"area": "area_0_1"}, ndim=3)
    rng = np.random.default_rng(0)
    row("Shape", "Least error", "Greatest error")
    for radius in (3, 5, 10, 20, 40):
        size = 2 * radius + 8
        balls = [
            ball(radius, size, size / 2 + offset) for offset in (np.zeros(3), *rng.random((5, 3)))
        ]
        ratios = geometry(balls)[:, -1] * size**3 / (4 * np.pi * radius**2)
        row(f"sphere of radius {radius}", percent(ratios.min()), percent(ratios.max()))
    normals = np.array([(a, b, c) for a in range(1, 6) for b in range(a + 1) for c in range(b + 1)])
    normals = normals[np.gcd.reduce(normals, axis=1) == 1]
    layers = np.tensordot(normals, np.indices((48,) * 3), 1) % 48 < 24
    ratios = geometry(layers)[:, -1] * 24 / np.linalg.norm(normals, axis=1)
    row(f"planes of {len(normals)} slopes", percent(ratios.min()), percent(ratios.max()))
    waves = sum(np.ix_(*[(2 * np.pi * np.fft.fftfreq(96)) ** 2] * 3))
    for width in (1, 2, 3):
        field = random_field(96, 3, width)
        power = np.abs(np.fft.fftn(field)) ** 2
        exact = 2 / np.pi * np.sqrt(np.average(waves, weights=power) / 3)  # Rice's formula
        error = percent(geometry(field[None] > 0)[0, -1] / exact)
        row(f"random, mean chord {2 / exact:.1f}", error, error)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (accuracy, convergence, speed, area)}
    for name in sys.argv[1:] or tables:
        cpu, wall = timed(1, tables[name])[1]
        print(f"{name}: {cpu:.0f} s of CPU, {wall:.0f} s of wall time\n")
