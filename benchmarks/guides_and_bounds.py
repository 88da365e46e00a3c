"""Guides and bounds on the paper's two cases: `guides_and_bounds.py [multiphysics] [channels]`.

Each guide searches once from a flat spectrum, against the surrogate of one run.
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

STEPS, SOLVES = 400, 1024
TRAINING = {
    "multiphysics": {},
    "channels": {"budget": {"initial": 384, "per_round": 384}, "inference": {"starts": 1}},
}
AUTOGUIDES = ["joint", "AutoLowRankMultivariateNormal"]
GUIDES = {
    "multiphysics": ["low-rank", *AUTOGUIDES, "AutoNormal", "flow", "prior", "joint:Trace_ELBO"],
    "channels": ["low-rank", *AUTOGUIDES],
}


def trained(example: str) -> smo.Result:
    folder = OUT / f"guides-{example}"
    study = smo.load_study(ROOT / f"examples/{example}.toml").replace(**TRAINING[example])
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
        fit = search(study, forward, run.surrogate, []).best
    seconds = round(time.process_time() - start)
    with seeded(0, "belief"):
        believed = believed_score(forward, fit.design, run.surrogate)
    # One seed gives every design the same phase angles, so that differences show.
    score = smo.verify(replace(run, params=fit.design), SOLVES, seed=1)
    return [score.value, believed, statistics.mean(fit.bound[-50:]), len(fit.bound), seconds]


if __name__ == "__main__":
    for example in sys.argv[1:] or GUIDES:
        run, rows = trained(example), []
        for choice in GUIDES[example]:
            rows.append([choice, *guided(run, choice)])
            print(*rows[-1], file=sys.stderr)
        print_table(["Guide", "Verified", "Believed", "Final bound", "Steps", "CPU seconds"], rows)
