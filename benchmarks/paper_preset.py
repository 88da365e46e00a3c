"""The paper's preset beside its published curve. It resumes where it was stopped.

`paper_preset.py [VARIANT:SEED:LABELS ...]` makes only those runs.
"""

import json
import sys
from dataclasses import replace

from design_jobs import OUT, ROOT, print_table

import smo_pyro as smo

CASES = [f"preset:{seed}:{labels}" for labels in (2048, 6144) for seed in range(3)]
CASES += ["narrow-start:0:2048"]


def variant(name: str) -> smo.Study:
    study = smo.load_study(ROOT / "examples/multiphysics_paper.toml")
    if name == "narrow-start":
        return study.replace(process=replace(study.process, start_spread=(1.0, 1.0)))
    return study


def row(name: str, seed: int, labels: int) -> list:
    """Extending a run gives what each budget would have given alone."""
    folder = OUT / f"paper-{name}-{seed}"
    kept = folder.with_name(f"{folder.name}-{labels}.json")
    if not kept.exists():
        run = smo.run(variant(name).replace(budget=labels), folder, seed=seed)
        bias = (run.predicted_mean - run.after.properties).mean(0).tolist()
        kept.write_text(json.dumps([run.score.value, run.believed, *bias]))
    return [name, seed, labels, *json.loads(kept.read_text())]


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    cases = [case.split(":") for case in sys.argv[1:] or CASES]
    header = ["Variant", "Seed", "Labels", "Verified", "Believed"]
    rows = [row(name, int(seed), int(labels)) for name, seed, labels in cases]
    print_table([*header, "Bias, conductivity", "Bias, stiffness"], rows)
