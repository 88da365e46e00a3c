"""`smo-pyro run`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from smo_pyro.cli.shared import seed
from smo_pyro.study_file import read_study

if TYPE_CHECKING:
    from smo_pyro.design.study import Study
    from smo_pyro.scoring.result import Result

SUMMARY = "design a process; the same command resumes"


def add_arguments(parser: ArgumentParser) -> None:
    add_study_arguments(parser)
    parser.add_argument("--seed", type=seed, default=0, metavar="N", help="default 0")


def execute(arguments: Namespace) -> str:
    study = whole_study(arguments.study)
    from smo_pyro.api.run import run

    return verdict(
        run(study, arguments.out, seed=arguments.seed, keep_labels=arguments.keep_labels)
    )


def add_study_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help="a study file")
    add("--out", required=True, metavar="DIR", help="the run folder: new, empty or to resume")
    add("--keep-labels", action="store_true", help="a change to your own code leaves them true")


def whole_study(path: str) -> "Study":
    file = read_study(path)
    file.require("process", "physics", "objective")
    file.check_label_sets()
    return file.build()


def verdict(result: "Result") -> str:
    from smo_pyro.scoring.doubts import mesh_doubt, twin_doubt

    folder = Path(result.folder or "")
    lines = [
        twin_doubt(result),
        mesh_doubt(result),
        f"Verified {result.score}",
        result.before_score and f"Before: {result.before_in_words()}.",
        result.verdict and f"The twin is {result.verdict}.",
        result.search and f"The search is {result.search}.",
        result.mesh_check and result.mesh_check.applies and f"Mesh check: {result.mesh_check}.",
        f"The surrogate believed {result.believed:.3g}. Labels used: {result.labels_used}.",
        result.cheap_solves and f"Other solves: {result.cheap_solves_in_words()}.",
        *map(": ".join, result.properties_in_words()),
        *map(" = ".join, result.design_in_words()),
        None if result.reached else "The target was not reached.",
        f"See {folder / 'report.html'} and {folder / 'result.json'}.",
    ]
    return "".join(f"{line}\n" for line in lines if line)
