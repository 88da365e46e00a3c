"""Guides and bounds on Case 1. Each optimises from a flat spectrum, against the same surrogate."""

import runpy
import statistics
from pathlib import Path

from design_jobs import OUT, ROOT, VERIFY, print_table, run_jobs
from label_efficiency import case1

import smo_pyro as smo

STEPS = 800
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
    trained = smo.open_run(OUT / "case1-smo-pyro-1")
    study = trained.study.replace(
        guide=guide,
        surrogate={"network": trained.surrogate, "holdout": 0},  # frozen, so used as it is
        inference={"elbo": elbo, "starts": 1, "steps": STEPS},
        budget={"labels": 16, "verify": VERIFY},
    )
    result = smo.run(study)
    (only,) = result.rounds
    bound, seconds = statistics.mean(only.bound[-50:]), only.seconds["inference"]
    return [result.score.value, bound, len(only.bound), round(seconds)]


if __name__ == "__main__":
    run_jobs(case1, [("smo-pyro", 1)])
    header = ["Guide", "Bound", "Verified score", "Final bound", "Steps", "Seconds"]
    print_table(header, [[*case, *row] for case, row in run_jobs(guided, CASES).items()])
