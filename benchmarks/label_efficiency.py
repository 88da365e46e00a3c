"""Case 1: the verified score against the number of labels, beside the baselines and the paper."""

import json
import statistics
from pathlib import Path
from typing import Any

import numpy as np
from design_jobs import ROOT, VERIFY, print_table, run_jobs
from matplotlib.figure import Figure

import smo_pyro as smo

STUDY = ROOT / "examples/multiphysics.toml"
SEEDS = range(5)
MORE_SEEDS = range(5, 10)  # for the defaults alone
BUDGETS = (128, 256, 512, 1536)
VARIANTS: dict[str, dict[str, Any]] = {
    "smo-pyro": {},
    "without pixel derivatives": {"surrogate": {"derivatives": False}},
    "random acquisition": {"acquisition": "random"},
}
PAPER_LABELS = (2048, 3072, 4096, 5120, 6144)
PUBLISHED = {  # medians of 80 runs, from the paper's figure on active learning
    "paper, published": (0.457, 0.553, 0.594, 0.611, 0.615),
    "paper, published, random labels": (0.438, 0.453, 0.451, 0.465, 0.457),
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


def paper_recipe(folder: Path, seed: int) -> list[dict]:
    study = smo.load_study(ROOT / "examples/multiphysics_paper.toml")
    return extend(study, folder, seed, PAPER_LABELS)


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


def draw(curves: dict[str, np.ndarray], recipe: list[float]) -> None:
    figure = Figure(figsize=(8.5, 4.6), layout="constrained")
    axes = figure.subplots()
    for name, scores in curves.items():
        (line,) = axes.plot(BUDGETS, np.median(scores, 0), "o-", label=name)
        axes.fill_between(BUDGETS, scores.min(0), scores.max(0), color=line.get_color(), alpha=0.12)
    axes.plot(PAPER_LABELS, recipe, "o-", label="paper's recipe, one run here")
    for (name, published), style in zip(PUBLISHED.items(), ("ks--", "ks:"), strict=True):
        axes.plot(PAPER_LABELS, published, style, markersize=4, label=name)
    ticks = [128, 256, 512, 1024, 1536, 3072, 6144]
    axes.set(xscale="log", xlabel="labels", ylabel="verified probability", ylim=(0, 0.75))
    axes.set_xticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9, frameon=False)
    figure.savefig(ROOT / "docs/images/label-efficiency.png", dpi=110)


def main() -> None:
    runs = run_jobs(case1, [(name, seed) for name in VARIANTS for seed in SEEDS])
    curves = {
        name: np.array([[r["score"]["value"] for r in runs[name, seed]] for seed in SEEDS])
        for name in VARIANTS
    }
    recipe = [r["score"]["value"] for r in run_jobs(paper_recipe, [(0,)])[0,]]
    curves["CMA-ES"] = np.array(list(run_jobs(cma_es, [(seed,) for seed in SEEDS]).values()))
    draw(curves, recipe)
    more = run_jobs(case1, [("smo-pyro", seed) for seed in MORE_SEEDS]).values()
    curves["smo-pyro, five more seeds"] = np.array([[r["score"]["value"] for r in m] for m in more])
    print_table(
        ["Labels", *map(str, BUDGETS)],
        [
            [name, *(f"{statistics.median(s):.3f} ({min(s):.2f}, {max(s):.2f})" for s in scores.T)]
            for name, scores in curves.items()
        ],
    )
    print_table(["Labels", *map(str, PAPER_LABELS)], [["paper's recipe", *recipe]])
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
