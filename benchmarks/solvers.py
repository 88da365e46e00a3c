"""Time per label on one core: the fast solvers beside CHOLMOD, PETSc and DGEMM.

python benchmarks/solvers.py        # 64 x 64 pixels; needs cvxopt
python benchmarks/solvers.py --3d   # 32 x 32 x 32 voxels
python benchmarks/solvers.py --options   # faces, finite volumes, and moduli for each image
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy starts its BLAS

import argparse
import time
from functools import partial

import numpy as np
import scipy.ndimage
import scipy.sparse

from smo_pyro.physics.homogenizer import Homogenizer
from smo_pyro.physics.problems import Elastic, Thermal
from smo_pyro.physics.solvers.dissection import dissect
from smo_pyro.physics.solvers.pixel import pixel_of

CONDUCTION = Thermal([1, 50])
ELASTICITY = Elastic([50, 1], 0.3)
CASE_1 = [Thermal([1, 50], "affine", "p2"), Elastic([50, 1], 0.3, element="p1")]


def microstructures(count, shape):
    """Two phases in equal parts, with features about 8 pixels across."""
    rng = np.random.default_rng(0)
    images = np.empty((count, *shape), dtype=np.uint8)
    for image in images:
        image[:] = scipy.ndimage.gaussian_filter(rng.normal(size=shape), 2, mode="wrap") > 0
    return images


def best_times(jobs, rounds):
    """Each job's least CPU time and its result. They take turns, so they share any noise."""
    times, results = dict.fromkeys(jobs, np.inf), {}
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.process_time()
            results[name] = job()
            times[name] = min(times[name], time.process_time() - start)
    return times, results


def flops(problem, shape):
    """Of the dense eliminations. Boxes of up to 8 pixels come from tables and count nothing."""

    def within(box):
        p, k = box.pivots, box.kept
        return 0 if box.area <= 8 else p**3 / 3 + p * k * (p + k) + sum(map(within, box.children))

    linear = problem._linear(2)
    return within(dissect(linear, shape, pixel_of(linear, 2)))


def cholmod_job(image):
    """CHOLMOD's numeric factorisation and solve. Assembly and analysis are not timed."""
    from cvxopt import cholmod, matrix, spmatrix

    pixel, size = pixel_of(ELASTICITY._linear(2), 2), 2 * image.size
    corners = np.indices(image.shape).reshape(2, -1, 1) + pixel.nodes.T[:, None]
    nodes = np.ravel_multi_index(tuple(corners), image.shape, mode="wrap")
    nodal = (2 * nodes[..., None] + [0, 1]).reshape(image.size, -1)
    dofs = np.hstack([nodal, np.tile(size + np.arange(3), (image.size, 1))])
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
    energy = scipy.sparse.csr_array(
        (pixel.energy[image.ravel()].ravel(), (rows.ravel(), columns.ravel()))
    )
    lower = scipy.sparse.tril(energy[2:size, 2:size])  # the first node is pinned
    stiffness = spmatrix(lower.data, lower.row.tolist(), lower.col.tolist())
    forces, voigt = energy[2:size, size:].toarray(), energy[size:, size:].toarray()
    factor = cholmod.symbolic(stiffness)

    def job():
        fields = matrix(forces)
        cholmod.numeric(stiffness, factor)
        cholmod.solve(factor, fields)
        return (voigt - forces.T @ np.array(fields))[np.triu_indices(3)][None] / image.size

    return job


def pixels():
    images, square = microstructures(32, (64, 64)), np.ones((1000, 1000))
    physics = {"Q1 conduction": [CONDUCTION], "Q1 elasticity": [ELASTICITY], "Case 1": CASE_1}
    jobs = {"DGEMM": lambda: square @ square.copy(), "CHOLMOD": cholmod_job(images[0])}
    for name, problems in physics.items():
        jobs[name, "batched"] = partial(Homogenizer(problems), images)
        jobs[name, "derivatives"] = partial(Homogenizer(problems).with_derivatives, images)
        jobs[name, "petsc"] = partial(Homogenizer(problems, solver="petsc"), images[:4])
    times, results = best_times(jobs, rounds=12)
    dgemm = 2 * len(square) ** 3 / times["DGEMM"]

    print(
        "| Physics | Batched | With derivatives | PETSc | PETSc / batched | Share of DGEMM "
        "| Largest difference |\n" + "| --- " * 7 + "|"
    )
    for name, problems in physics.items():
        batched, plain = times[name, "batched"] / len(images), times[name, "petsc"] / 4
        share = sum(flops(problem, (64, 64)) for problem in problems) / batched / dgemm
        difference = np.abs(results[name, "batched"][:4] - results[name, "petsc"]).max()
        print(
            f"| {name} | {1e3 * batched:.2f} ms "
            f"| {1e3 * times[name, 'derivatives'] / len(images):.2f} ms | {1e3 * plain:.1f} ms "
            f"| {plain / batched:.1f} | {100 * share:.0f} % | {difference:.0e} |"
        )
    elastic = "Q1 elasticity", "batched"
    np.testing.assert_allclose(results["CHOLMOD"], results[elastic][:1], atol=1e-9)
    print(
        f"\nCHOLMOD on Q1 elasticity: {1e3 * times['CHOLMOD']:.1f} ms, "
        f"{times['CHOLMOD'] * len(images) / times[elastic]:.1f} times the batched solver. "
        f"DGEMM: {dgemm / 1e9:.0f} Gflop/s."
    )


def voxels():
    image = microstructures(1, (32, 32, 32))
    print("| Physics | FFT | PETSc | PETSc / FFT | Relative difference |\n" + "| --- " * 5 + "|")
    for name, problem in {"Conduction": CONDUCTION, "Elasticity": ELASTICITY}.items():
        jobs = {
            s: partial(Homogenizer([problem], solver=s, ndim=3), image) for s in ("fft", "petsc")
        }
        times, results = best_times(jobs, rounds=2)  # the first round builds the solvers
        difference = np.abs(results["fft"] - results["petsc"]).max() / results["petsc"].max()
        print(
            f"| {name} | {times['fft']:.3f} s | {times['petsc']:.2f} s "
            f"| {times['petsc'] / times['fft']:.0f} | {difference:.0e} |"
        )


def options():
    images = microstructures(64, (64, 64))
    physics = {
        "Conduction, periodic": CONDUCTION,
        "Conduction with pores, faces": Thermal([0, 1], "faces"),
        "The same by finite volumes": Thermal([0, 1], "faces", "fv"),
        "Elasticity, periodic": ELASTICITY,
    }
    print("| Physics | Fixed moduli | Moduli for each image |\n" + "| --- " * 3 + "|")
    for name, problem in physics.items():
        homogenizer = Homogenizer([problem])
        inputs = {list(homogenizer.inputs)[1]: np.linspace(1, 2, len(images))}
        jobs = {
            "fixed": partial(homogenizer, images),
            "each": partial(homogenizer, images, inputs=inputs),
        }
        times = best_times(jobs, rounds=5)[0].values()
        print(f"| {name} |", *(f"{1e3 * seconds / len(images):.2f} ms |" for seconds in times))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--3d", dest="run", action="store_const", const=voxels, default=pixels)
    parser.add_argument("--options", dest="run", action="store_const", const=options)
    parser.parse_args().run()
