"""The tables of docs/own-process.md: the design of a NumPy process, beside other methods.

Its argument is the number of seeds, by default 3.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from design_jobs import print_table, run_jobs
from settings_direct import cma_es, score_function
from settings_problems import PHYSICS, PROBLEMS, SIDE

import smo_pyro as smo
from smo_pyro.design import steps
from smo_pyro.design.dataset import Dataset
from smo_pyro.design.state import State
from smo_pyro.labels.workers import label_all
from smo_pyro.run_folder.start_from import inherited_labels

BUDGETS = (32, 64, 128, 256)
VARIANTS = ("distance", "nei", "thompson+scatter", "local+scatter")
LONG_SEARCH = {4: 30_000, 10: 100_000}
CALLS = 2048


def ours(folder: Path, size: int, seed: int, calls: int, derivatives: bool) -> list[float]:
    """With `calls` a label. A run passes through the designs of each smaller budget."""
    problem, scores = PROBLEMS[size], []
    process = smo.FunctionProcess(problem.function, problem.settings, shape=(SIDE, SIDE))
    budget = {"labels": BUDGETS[-1], "process_calls": calls * BUDGETS[-1]}
    pieces = {"budget": budget, "surrogate": {"derivatives": derivatives}}
    study = smo.Study(process, PHYSICS, smo.Box(problem.box), **pieces)
    forward = study.forward_model()
    state = State(seed, Dataset.inherited(inherited_labels(study, forward, False, False)))
    while not steps.is_finished(study, state):
        batch = steps.ask(study, forward, state)
        labels = label_all(PHYSICS, batch.specimens, derivatives=derivatives)
        state = steps.tell(study, forward, state, batch, labels)
        if state.bought in BUDGETS:
            found = process.parameters(state.latest.design["phi"])
            positions = [one.position_of(found[name]) for name, one in problem.settings.items()]
            scores.append(problem.score(np.array(positions)))
    return scores


def bayesian(folder: Path, size: int, seed: int, variant: str) -> list[float]:
    from settings_botorch import botorch

    return [PROBLEMS[size].score(d) for d in botorch(PROBLEMS[size], variant, BUDGETS, seed)]


def direct(folder: Path, size: int, seed: int, method: str) -> list[float]:
    problem = PROBLEMS[size]
    if method == "long":
        return [problem.score(cma_es(problem, LONG_SEARCH[size], seed, draws=16, size=64))]
    if method == "cma":
        return [problem.score(cma_es(problem, CALLS, seed, draws=4))]
    return [problem.score(score_function(problem, CALLS, seed))]


def rows_of(name: str, function: Callable, size: int, seeds: int, *case: object) -> list[list]:
    runs = run_jobs(function, [(size, seed, *case) for seed in range(seeds)])
    return [[name, seed, *scores] for (_, seed, *_), scores in runs.items()]


def main(seeds: int = 3) -> None:
    for size, problem in PROBLEMS.items():
        best, start = rows_of("", direct, size, 1, "long")[0][-1], problem.score(np.full(size, 0.5))
        print(f"{size} settings: the start scores {start:.2f}, and a long search {best:.2f}\n")
        rows = rows_of("smo-pyro", ours, size, seeds, 8, True)
        for variant in VARIANTS:
            rows += rows_of(f"BoTorch, {variant}", bayesian, size, seeds, variant)
        print_table(["method", "seed", *map(str, BUDGETS)], rows)
        rows = [row for way in ("cma", "score") for row in rows_of(way, direct, size, seeds, way)]
        print_table([f"{CALLS} calls, all solved", "seed", "score"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
