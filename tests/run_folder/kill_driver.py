"""Kills runs at seeded moments and resumes them. Forking saves importing torch for each kill."""

import hashlib
import json
import os
import random
import signal
import sys
import threading
import time
from pathlib import Path

import torch
from tqdm import tqdm

import smo_pyro as smo
import smo_pyro.design.recipe
import smo_pyro.report
from smo_pyro.support.journal import unsealed

ROOT = Path(sys.argv[1])
KILLS = 24


def simulator(image, rng):
    with (ROOT / "solved").open("a") as log:
        log.write(hashlib.sha256(image.astype("u1").data).hexdigest()[:16] + "\n")
    time.sleep(0.004)
    return [image.mean() + 0.01 * rng.normal(), (image[1:] == image[:-1]).mean()]


STUDY = smo.Study(
    smo.SpectralProcess((12, 12), max_wavenumber=20, modes=8, basis=3),
    simulator,
    smo.Box({"fraction": (0.4, 0.6), "smoothness": (0.8, 1)}),
    budget={"labels": 48, "initial": 16, "per_round": 16, "verify": 32},
    surrogate={"steps": 10},
    inference={"steps": 6, "starts": 1},
    acquisition={"candidates": "guide"},
)


def stored(folder):
    lines = [line for file in folder.glob("*.jsonl") for line in file.read_bytes().splitlines()]
    return {entry.get("image") for entry in map(unsealed, lines) if entry}


def ask_and_tell(study, folder):
    """Answers go in a few at a time. A kill may cost those of one call, but none told before."""
    (acknowledged := folder.with_suffix(".told")).touch()
    while isinstance(pending := smo.ask(study, folder), smo.Pending):
        assert not set(pending.ids) & set(acknowledged.read_text().split())
        values = study.simulator(pending.microstructures, pending.seeds)
        for start in range(0, len(values), 2):
            smo.tell(
                folder, dict(zip(pending.ids[start:], values[start : start + 2], strict=False))
            )
            with acknowledged.open("a") as log:
                log.write(" ".join(pending.ids[start : start + 2]) + "\n")


def attempt(drive, folder, seconds, how):
    """Whether the run was killed before its end."""
    known = stored(folder)
    (ROOT / "solved").write_text("")
    if (child := os.fork()) == 0:
        try:
            drive(STUDY, folder)
        except KeyboardInterrupt:
            os.kill(os.getpid(), signal.SIGKILL)
        os._exit(0)
    time.sleep(seconds)
    os.kill(child, how)
    status = os.waitpid(child, 0)[1]
    assert status == 0 or os.WIFSIGNALED(status)
    again = known & set((ROOT / "solved").read_text().split())
    assert len(again) <= (drive is smo.run), "solved more stored labels again than the one checked"
    return status != 0


torch.set_num_threads(1)
# Forks would share tqdm's default lock, and one killed while holding it would block all others.
tqdm.set_lock(threading.RLock())
tqdm.monitor_interval = 0
signal.signal(signal.SIGINT, signal.default_int_handler)
smo_pyro.report.write_outputs = lambda result, folder: None
smo_pyro.design.recipe.RECIPE = smo_pyro.design.recipe.Recipe(cheap_solves=(16, 16))
smo.run(STUDY, ROOT / "warm")
start = time.monotonic()
expected = smo.run(STUDY, ROOT / "whole").summary()
duration = time.monotonic() - start
rng, kills, runs = random.Random(0), 0, 0
while kills < KILLS or runs < 2:
    runs += 1
    folder = ROOT / f"killed{runs}"
    drive = smo.run if runs % 2 else ask_and_tell
    for _ in range(6):
        how = rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
        kills += attempt(drive, folder, 0.02 + rng.uniform(0, 0.4) * duration, how)
    assert not attempt(drive, folder, 0, 0)
    assert smo.open_run(folder).summary() == expected
print(json.dumps({"kills": kills, "runs": runs}))
