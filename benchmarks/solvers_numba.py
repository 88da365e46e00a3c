"""Why the kernel is in C: its main loop alone, in numba, beside a whole label in C.

python benchmarks/solvers_numba.py   # needs numba
"""

from functools import partial

from solvers import ELASTICITY, best_times, flops, microstructures  # first: it limits threads

# isort: split
import numba
import numpy as np

from smo_pyro.physics.homogenizer import Homogenizer

PIVOTS, KEPT = 32, 128  # a front of middling size, which stays in the cache


def schur_update(lanes):
    """front -= factor factor^T, with the lanes innermost and their number known to the compiler."""

    @numba.njit(fastmath=True)
    def update(front, factor):
        for i in range(KEPT):
            for j in range(i + 1):
                a, b, target = factor[i], factor[j], front[i, j]
                for k in range(0, PIVOTS, 4):
                    for lane in range(lanes):
                        target[lane] -= (
                            a[k, lane] * b[k, lane]
                            + a[k + 1, lane] * b[k + 1, lane]
                            + a[k + 2, lane] * b[k + 2, lane]
                            + a[k + 3, lane] * b[k + 3, lane]
                        )

    return partial(update, np.zeros((KEPT, KEPT, lanes)), np.ones((KEPT, PIVOTS, lanes)))


if __name__ == "__main__":
    images = microstructures(8, (64, 64))
    jobs = {"C, a whole label": partial(Homogenizer([ELASTICITY]), images)}
    work = {"C, a whole label": len(images) * flops(ELASTICITY, (64, 64))}
    for lanes in (8, 32, 64):
        name = f"numba, the update alone, {lanes} lanes"
        jobs[name], work[name] = schur_update(lanes), lanes * PIVOTS * KEPT * (KEPT + 1)
    print("| Kernel | Gflop/s |\n| --- | --- |")
    for name, seconds in best_times(jobs, rounds=20)[0].items():
        print(f"| {name} | {work[name] / seconds / 1e9:.1f} |")
