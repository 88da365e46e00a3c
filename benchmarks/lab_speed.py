"""How long one call of `smo-pyro suggest -n 8` takes, with its start and its page.

The trials are random ones of the hidden process with eight settings, and a tenth of them fail.
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from design_jobs import print_table
from lab_processes import NAMES, PROCESSES

HIDDEN, SPECIMENS = PROCESSES["extrusion"], 3


def write_study(folder: Path, trials: int) -> None:
    lines = ["[process]", 'kind = "trials"', 'table = "trials.csv"', "[process.settings]"]
    for name, one in HIDDEN.settings.items():
        lines.append(f"{name} = {{ range = {[one.low, one.high]}, log = {str(one.log).lower()} }}")
    lines += ["[objective.box]", *(f"{name} = {list(side)}" for name, side in HIDDEN.box.items())]
    (folder / "study.toml").write_text("\n".join(lines))
    torch.manual_seed(0)
    space, rng = HIDDEN.space(), np.random.default_rng(0)
    with (folder / "trials.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow([*HIDDEN.settings, *NAMES])
        for numbers in space.numbers(space.random_phi(trials)):
            settings = space.dialled(numbers)
            results = HIDDEN.measure(settings, rng, SPECIMENS).tolist()
            if settings["temperature"] > 870:
                results = [["failed"] * len(NAMES)]
            writer.writerows([*settings.values(), *one] for one in results)


def timed(folder: Path) -> list[float]:
    command = [sys.executable, "-m", "smo_pyro", "suggest", "study.toml", "-n", "8"]
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return [time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])]


if __name__ == "__main__":
    rows = []
    for trials in (50, 500):
        with tempfile.TemporaryDirectory() as folder:
            write_study(Path(folder), trials)
            rows.append([trials, *timed(Path(folder))])
    print_table(["trials", "seconds", "CPU seconds"], rows)
