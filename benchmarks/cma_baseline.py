"""Case 1 without a surrogate: the score of CMA-ES against the number of solves."""

from pathlib import Path

import numpy as np
from design_jobs import ROOT, VERIFY, print_table, run_jobs

import smo_pyro as smo

STUDY = ROOT / "examples/multiphysics.toml"
SEEDS = range(5)
BUDGETS = (128, 256, 512, 1536)
CMA_POPULATION, CMA_SOLVES_EACH, CMA_SPREAD = 16, 4, 1.0  # the best of eight settings


def cma_es(folder: Path, seed: int) -> list[float]:
    """CMA-ES on phi with the real solver. It minimises the mean distance to the box, a
    denser signal than the share of hits among four solves.
    """
    import cma
    import torch

    study = smo.load_study(STUDY)
    process, box = study.process, study.objective
    torch.manual_seed(seed)

    def solve(phi: np.ndarray, count: int) -> torch.Tensor:
        psi = process.noise.sample((count,))  # shared by a generation, to lower the noise
        images = process.microstructure(torch.tensor(phi).float()[:, None], psi).flatten(0, 1)
        outputs = study.simulator(images.byte().numpy())[:, study.columns]
        return torch.from_numpy(outputs).unflatten(0, (len(phi), count))

    options = {"popsize": CMA_POPULATION, "seed": seed + 1, "verbose": -9}
    search = cma.CMAEvolutionStrategy(process.initial_phi.numpy(), CMA_SPREAD, options)
    scores, per_generation = [], CMA_POPULATION * CMA_SOLVES_EACH
    for used in range(per_generation, BUDGETS[-1] + 1, per_generation):
        candidates = search.ask()
        distances = box.distance(solve(np.array(candidates), CMA_SOLVES_EACH)).sqrt()
        search.tell(candidates, distances.mean(1).tolist())
        if used in BUDGETS:
            scores.append(box.score(solve(search.mean[None], VERIFY)[0]).value)
    return scores


if __name__ == "__main__":
    scores = np.array(list(run_jobs(cma_es, [(seed,) for seed in SEEDS]).values()))
    cells = [f"{np.median(s):.3f} ({min(s):.2f}, {max(s):.2f})" for s in scores.T]
    print_table(["Solves", *map(str, BUDGETS)], [["CMA-ES", *cells]])
