"""Case 1: the verified score against the number of labels, beside the baselines."""

import json
import statistics
from pathlib import Path
from typing import Any

import numpy as np
from design_jobs import ROOT, VERIFY, print_table, run_jobs

import smo_pyro as smo

STUDY = ROOT / "examples/multiphysics.toml"
SEEDS = range(5)
BUDGETS = (128, 256, 512, 1536)
VARIANTS: dict[str, dict[str, Any]] = {
    "smo-pyro": {},
    "without pixel derivatives": {"surrogate": {"derivatives": False}},
    "random acquisition": {"acquisition": "random"},
}
CMA_POPULATION, CMA_SOLVES_EACH, CMA_SPREAD = 16, 4, 1.0  # the best of eight settings


def extend(study: smo.Study, folder: Path, seed: int, budgets: tuple[int, ...]) -> list[dict]:
    """Extending a run gives what each budget would have given alone."""
    answers = []
    for labels in budgets:
        kept = folder.with_name(f"{folder.name}-{labels}.summary")
        if not kept.exists():
            budget = {"labels": labels, "verify": VERIFY}
            smo.run(study.replace(budget=budget), folder, seed=seed)
            kept.write_text((folder / "result.json").read_text())
        answers.append(json.loads(kept.read_text()))
    return answers


def case1(folder: Path, variant: str, seed: int) -> list[dict]:
    return extend(smo.load_study(STUDY).replace(**VARIANTS[variant]), folder, seed, BUDGETS)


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


def main() -> None:
    runs = run_jobs(case1, [(name, seed) for name in VARIANTS for seed in SEEDS])
    curves = {
        name: np.array([[r["score"]["value"] for r in runs[name, seed]] for seed in SEEDS])
        for name in VARIANTS
    }
    curves["CMA-ES"] = np.array(list(run_jobs(cma_es, [(seed,) for seed in SEEDS]).values()))
    print_table(
        ["Labels", *map(str, BUDGETS)],
        [
            [name, *(f"{statistics.median(s):.3f} ({min(s):.2f}, {max(s):.2f})" for s in scores.T)]
            for name, scores in curves.items()
        ],
    )
    finals = [runs["smo-pyro", seed][-1] for seed in SEEDS]
    print_table(
        ["Seed", "Verified", "Believed", *(f"Coverage, {n}" for n in finals[0]["coverage_90"])],
        [
            [r["seed"], r["score"]["value"], r["believed"], *r["coverage_90"].values()]
            for r in finals
        ],
    )


if __name__ == "__main__":
    main()
