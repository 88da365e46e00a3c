"""How labelling and a whole run scale with ranks. Needs a quiet machine with two cores or more.

python benchmarks/ranks.py              # labelling, about a minute
python benchmarks/ranks.py --run STUDY  # also that study, with and without mpiexec
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from smo_pyro import Elastic, Homogenizer, Thermal
from smo_pyro.labels.record import Specimens
from smo_pyro.labels.workers import label_all, on_root

MPIEXEC = [str(Path(sys.executable).with_name("mpiexec")), "-n", "2"]
LAUNCHES = {
    "one core": ([], {"SMO_PYRO_WORKERS": "1"}),
    "two cores, no mpiexec": ([], {"SMO_PYRO_WORKERS": "2"}),
    "mpiexec -n 2": (MPIEXEC, {}),
}
REPEATS = 3


def print_rate(count):
    """Labels a second on the paper's Case 1, once every worker has built its solver."""
    thermal = Thermal([1, 50], boundary="affine", element="p2")
    simulator = Homogenizer([thermal, Elastic([50, 1], 0.3, element="p1")])
    images = np.random.default_rng(0).integers(2, size=(count, 64, 64), dtype=np.uint8)
    specimens = Specimens(images, np.arange(count))
    label_all(simulator, specimens[:64], progress=False)
    start = time.perf_counter()
    label_all(simulator, specimens, progress=False)
    print(count / (time.perf_counter() - start))


def output_of(launch, arguments):
    launcher, variables = launch
    command = [*launcher, sys.executable, *map(str, arguments)]
    return subprocess.check_output(command, env=os.environ | variables, text=True)


def compare_labelling(count):
    rates = dict.fromkeys(LAUNCHES, 0.0)
    for _ in range(REPEATS):
        for name, launch in LAUNCHES.items():
            rate = float(output_of(launch, [__file__, "--rate", "--labels", count]))
            rates[name] = max(rates[name], rate)
    print("| Labelling | Labels a second | Against one core |\n| --- | --- | --- |")
    for name, rate in rates.items():
        print(f"| {name} | {rate:.0f} | {rate / rates['one core']:.2f} |")


def compare_runs(study):
    rows = {}
    for name, launcher in {"no mpiexec": [], "mpiexec -n 2": MPIEXEC}.items():
        with tempfile.TemporaryDirectory() as out:
            start = time.perf_counter()
            output_of((launcher, {}), ["-m", "smo_pyro", "run", study, "--out", out])
            rows[name] = (
                time.perf_counter() - start,
                json.loads(Path(out, "result.json").read_text()),
            )
    seconds_alone, result_alone = rows["no mpiexec"]
    print("\n| Run | Seconds | Against no mpiexec | Same result |\n| --- | --- | --- | --- |")
    for name, (seconds, result) in rows.items():
        same = "yes" if result == result_alone else "no"
        print(f"| {name} | {seconds:.1f} | {seconds / seconds_alone:.2f} | {same} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labels", type=int, default=1024)
    parser.add_argument("--run", metavar="STUDY")
    parser.add_argument("--rate", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rate:
        on_root(lambda: print_rate(options.labels))
    else:
        compare_labelling(options.labels)
        if options.run:
            compare_runs(options.run)
