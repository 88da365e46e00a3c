"""Guides and bounds on the paper's two cases: `guides_and_bounds.py [multiphysics] [channels]`.

On Case 1, each guide searches once from a flat spectrum, against the surrogate of one run.
On Case 2, each makes a whole run.
"""

import runpy
import statistics
import sys
import time
from dataclasses import replace

from design_jobs import OUT, ROOT, print_table
from pyro.infer import autoguide

import smo_pyro as smo
from smo_pyro.design.search import believed_score, search
from smo_pyro.design.seeding import seeded
from smo_pyro.design.steps import problem_of
from smo_pyro.surrogate.posterior import NetworkPosterior

STEPS, SOLVES = 400, 1024
TRAINING = {
    "multiphysics": {},
    "channels": {"budget": {"initial": 384, "per_round": 384}, "inference": {"starts": 1}},
}
AUTOGUIDES = ["joint", "AutoLowRankMultivariateNormal"]
SEARCHES = ["low-rank", *AUTOGUIDES, "AutoNormal", "flow", "prior", "joint:Trace_ELBO"]


def trained(example: str, name: str = "low-rank") -> smo.Result:
    folder = OUT / f"guides-{example}-{name}"
    study = smo.load_study(ROOT / f"examples/{example}.toml")
    study = study.replace(guide=getattr(autoguide, name, name), **TRAINING[example])
    if (folder / "result.json").exists():
        return smo.open_run(folder, study)
    return smo.run(study, folder, seed=0)


def guided(run: smo.Result, choice: str) -> list:
    name, _, elbo = choice.partition(":")
    guide = getattr(autoguide, name, name)
    if name == "flow":
        guide = runpy.run_path(str(ROOT / "guides/flow.py"))["FlowGuide"]
    settings = {"elbo": elbo or None, "starts": 1, "steps": STEPS}
    study = run.study.replace(guide=guide, inference=settings)
    forward, start = study.forward_model(), time.process_time()
    with seeded(0, "search"):
        fit = search(problem_of(study, forward), NetworkPosterior(run.surrogate), []).best
    seconds = round(time.process_time() - start)
    with seeded(0, "belief"):
        believed = believed_score(forward, fit.design, run.surrogate)
    # One seed gives every design the same phase angles, so that differences show.
    score = smo.verify(replace(run, params=fit.design), SOLVES, seed=1)
    return [score.value, believed, statistics.mean(fit.bound[-50:]), len(fit.bound), seconds]


def multiphysics() -> None:
    run = trained("multiphysics")
    rows = [[choice, *guided(run, choice)] for choice in SEARCHES]
    print_table(["Guide", "Verified", "Believed", "Final bound", "Steps", "CPU seconds"], rows)


def channels() -> None:
    runs = {name: trained("channels", name) for name in ["low-rank", *AUTOGUIDES]}
    rows = [[name, r.score.value, r.score.low, r.score.high] for name, r in runs.items()]
    print_table(["Guide", "KL divergence", "Low", "High"], rows)


if __name__ == "__main__":
    for example in sys.argv[1:] or TRAINING:
        {"multiphysics": multiphysics, "channels": channels}[example]()
