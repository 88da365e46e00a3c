"""The examples' scores before and after, and on a finer mesh: `example_scores.py [NAME ...]`."""

import sys
from pathlib import Path

from design_jobs import ROOT, print_table, run_jobs

import smo_pyro as smo

NAMES = ("quickstart", "voxels", "annealing", "three_phases")
SOLVES = 128


def in_brackets(score: smo.Score) -> str:
    return f"{score.value:.3f} ({score.low:.2f}, {score.high:.2f})"


def example(folder: Path, name: str) -> list:
    study = smo.load_study(ROOT / f"examples/{name}.toml")
    result, refine = smo.run(study, folder), study.simulator.refine
    before = smo.verify(study, SOLVES, seed=0)
    finer = smo.verify(result, SOLVES, seed=0, refine=2 * refine)
    scores = in_brackets(result.score), in_brackets(finer)
    return [result.score.kind, result.labels_used, refine, before.value, *scores]


if __name__ == "__main__":
    rows = run_jobs(example, [(name,) for name in sys.argv[1:] or NAMES])
    header = ["Example", "Score", "Labels", "refine", "Start", "Design", "Twice as fine"]
    print_table(header, [[*name, *row] for name, row in rows.items()])
