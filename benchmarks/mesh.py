"""The mesh check beside a full verification on its mesh: `python mesh.py [CASE ...]`."""

import dataclasses
import sys
from pathlib import Path

from design_jobs import ROOT, print_table, run_jobs
from example_scores import in_brackets

import smo_pyro as smo

SOLVES = 256


def fine_waves(refine: int) -> smo.Study:
    """The quickstart without its smallest feature size, and with a narrower box."""
    study = smo.load_study(ROOT / "examples/quickstart.toml")
    return study.replace(
        process=smo.SpectralProcess((48, 48)),
        simulator=dataclasses.replace(study.simulator, refine=refine),
        objective=smo.Box({"conductivity": (6.5, 8.0), "stiffness": (5.75, 7.25)}),
    )


STUDIES = {
    "fine-waves": lambda: fine_waves(1),
    "fine-waves-refined": lambda: fine_waves(4),
    "case-1": lambda: smo.load_study(ROOT / "examples/multiphysics.toml"),
    "case-2": lambda: smo.load_study(ROOT / "examples/channels.toml").replace(
        budget={"initial": 384, "per_round": 384}, inference={"starts": 1}
    ),
}


def mesh(folder: Path, name: str) -> list:
    result = smo.run(STUDIES[name](), folder)
    row, check = [result.study.simulator.refine, in_brackets(result.score)], result.mesh_check
    if check.score is None:
        return [*row, "", str(check), "", ""]
    shifts = ", ".join(f"{100 * shift.relative:+.1f} %" for shift in check.shifts.values())
    full = ""
    if name == "fine-waves":
        full = in_brackets(smo.verify(result, SOLVES, seed=0, refine=check.refine))
    return [*row, check.refine, in_brackets(check.score), full, shifts]


if __name__ == "__main__":
    rows = run_jobs(mesh, [(name,) for name in sys.argv[1:] or STUDIES])
    header = ["Study", "refine", "Score", "Finer mesh", "Mesh check", "Full verification", "Shifts"]
    print_table(header, [[*name, *row] for name, row in rows.items()])
