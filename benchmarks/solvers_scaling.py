"""Time and peak memory against the size and the number of images, on one core.

python benchmarks/solvers_scaling.py
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from solvers import CONDUCTION, ELASTICITY, microstructures

from smo_pyro.physics.homogenizer import Homogenizer

PROBLEMS = {"conduction": CONDUCTION, "elasticity": ELASTICITY}
CASES = [
    *(((64, 64), count) for count in (1, 200, 2000)),
    ((128, 128), 16),
    ((256, 256), 2),
    ((512, 512), 1),
    ((1024, 1024), 1),
    ((64, 64, 64), 1),
    ((128, 128, 128), 1),
]


def measure(name, shape, count):
    homogenizer = Homogenizer([PROBLEMS[name]], ndim=len(shape))
    images = microstructures(count, shape)
    homogenizer(images[:0])  # builds the solver
    start = time.process_time()
    labels = homogenizer(images)
    seconds = time.process_time() - start
    assert (labels[:, 0] > 1).all()
    return f"{seconds:.3g} s | {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB"


if __name__ == "__main__":
    print("| Size | Images | Conduction | Peak memory | Elasticity | Peak memory |")
    print("| --- " * 6 + "|")
    # A fresh process for each figure, so that each peak is its own.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for shape, count in CASES:
            cells = [pool.submit(measure, name, shape, count).result() for name in PROBLEMS]
            print(f"| {' x '.join(map(str, shape))} | {count} | {' | '.join(cells)} |", flush=True)
