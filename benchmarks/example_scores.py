"""The examples' verified scores, before and after: `python example_scores.py [NAME ...]`."""

import sys
import time
from pathlib import Path

from design_jobs import ROOT, print_table, run_jobs

import smo_pyro as smo

NAMES = ("channels", "channels_lean", "voxels", "annealing", "three_phases")


def example(folder: Path, name: str) -> list:
    study = smo.load_study(ROOT / f"examples/{name}.toml")
    start = time.perf_counter()
    result = smo.run(study, folder)
    seconds, score = round(time.perf_counter() - start), result.score
    before = smo.verify(study, score.samples, seed=0)
    after = f"{score.value:.3f} ({score.low:.2f}, {score.high:.2f})"
    return [score.kind, result.labels_used, before.value, after, score.samples, seconds]


if __name__ == "__main__":
    rows = run_jobs(example, [(name,) for name in sys.argv[1:] or NAMES])
    header = ["Example", "Score", "Labels", "Start", "Design", "Solves", "Seconds, one core"]
    print_table(header, [[*name, *row] for name, row in rows.items()])
