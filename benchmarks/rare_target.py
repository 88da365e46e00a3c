"""Importance sampling of a rare event at Case 1's design, from the prior and a fitted guide."""

import sys
from dataclasses import replace

from design_jobs import print_table
from guides_and_bounds import trained

import smo_pyro as smo

TOO_CONDUCTIVE = smo.Box({"conductivity": (12.5, float("inf")), "stiffness": (0, float("inf"))})
SOLVES, SEEDS = 256, range(3)

if __name__ == "__main__":
    run, rows = trained("multiphysics"), []
    for guide in ("prior", "low-rank"):
        rare = replace(run, study=run.study.replace(objective=TOO_CONDUCTIVE, guide=guide))
        for seed in SEEDS:
            try:
                score = smo.verify(rare, SOLVES, seed=seed, importance=True)
                cells = [f"{x:.2e}" for x in (score.value, score.low, score.high)]
                rows.append([guide, seed, *cells, score.pareto_k])
            except smo.RunError:
                rows.append([guide, seed, "no hit", "", "", ""])
            print(*rows[-1], file=sys.stderr)
    print_table(["Guide", "Seed", "Estimate", "Low", "High", "Pareto k"], rows)
