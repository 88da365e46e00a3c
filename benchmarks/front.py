"""A front of eight designs on Case 1's physics, and a run aimed at each one's point.

It seeks a high conductivity with a low stiffness; two high values would be no trade-off, since
layers give both. Each aimed run has half of the front's labels, and maximises the probability
of beating that design's means in both properties.
"""

from math import inf
from pathlib import Path

import numpy as np
from design_jobs import ROOT, print_table, run_jobs
from scipy import stats

import smo_pyro as smo

LABELS, DESIGNS, SOLVES = 256, 8, 128
NAMES = ("conductivity", "stiffness")


def study(objective, labels: int, solves: int) -> smo.Study:
    case_1 = smo.load_study(ROOT / "examples/multiphysics.toml")
    return case_1.replace(objective=objective, budget={"labels": labels, "verify": solves})


def means(properties: np.ndarray) -> list[list[float]]:
    return [properties.mean(0).tolist(), (1.96 * stats.sem(properties)).tolist()]


def front(folder: Path) -> list:
    result = smo.run(study(smo.Front(*NAMES, designs=DESIGNS), LABELS, DESIGNS * SOLVES), folder)
    return [means(design.properties) for design in result.front]


def aimed(folder: Path, *point: float) -> list:
    box = smo.Box({"conductivity": (point[0], inf), "stiffness": (-inf, point[1])})
    return means(smo.run(study(box, LABELS // 2, SOLVES), folder).after.properties)


if __name__ == "__main__":
    (ours,) = run_jobs(front, [()]).values()
    points = [tuple(round(value, 2) for value in mean) for mean, _ in ours]
    answers = run_jobs(aimed, dict.fromkeys(points))
    theirs = [answers[point] for point in points]
    rows = []
    for number, pair in enumerate(zip(ours, theirs, strict=True)):
        (mean, margin), (other, other_margin) = np.array(pair)
        beaten = ((other - mean) * [1, -1] > np.hypot(margin, other_margin)).all()
        cells = [f"{m:.2f} ± {e:.2f}" for run in pair for m, e in zip(*run, strict=True)]
        rows.append([number, *cells, "yes" if beaten else "no"])
    print_table(["Design", *NAMES, *(f"Aimed {name}" for name in NAMES), "Beaten"], rows)
