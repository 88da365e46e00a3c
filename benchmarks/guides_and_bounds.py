"""Guides and bounds on Case 1: the verified score, the final bound, and the time in inference."""

import runpy
import statistics
from pathlib import Path

from design_jobs import ROOT, VERIFY, print_table, run_jobs

import smo_pyro as smo

LABELS = 512
CASES = [
    ("low-rank", "RenyiELBO"),
    ("low-rank", "Trace_ELBO"),
    ("mean-field", "RenyiELBO"),
    ("prior", "RenyiELBO"),
    ("flow", "RenyiELBO"),
    ("joint", "Trace_ELBO"),
    ("AutoLowRankMultivariateNormal", "Trace_ELBO"),
    ("AutoNormal", "Trace_ELBO"),
]


def guided(folder: Path, name: str, elbo: str) -> list:
    from pyro.infer import autoguide

    guide = getattr(autoguide, name, name)
    if name == "flow":
        guide = runpy.run_path(str(ROOT / "guides/flow.py"))["FlowGuide"]
    study = smo.load_study(ROOT / "examples/multiphysics.toml")
    budget = {"labels": LABELS, "verify": VERIFY}
    result = smo.run(study.replace(guide=guide, inference=elbo, budget=budget), folder)
    seconds = sum(r.seconds["inference"] for r in result.rounds)
    return [result.score.value, statistics.mean(result.rounds[-1].bound[-30:]), round(seconds)]


if __name__ == "__main__":
    header = ["Guide", "Bound", "Verified score", "Final bound", "Inference (s)"]
    print_table(header, [[*case, *row] for case, row in run_jobs(guided, CASES).items()])
