"""`smo-pyro run`."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from smo_pyro.study_file import read_study

if TYPE_CHECKING:
    pass


from argparse import ArgumentParser

from smo_pyro.cli.shared import seed, sentence

SUMMARY = "design a process; the same command resumes"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help="a study file")
    add("--out", required=True, metavar="DIR", help="the run folder: new, empty or to resume")
    add("--seed", type=seed, default=0, metavar="N", help="default 0")


def execute(arguments: Namespace) -> str:
    file = read_study(arguments.study)
    file.require("process", "physics", "objective")
    file.check_label_sets()
    study = file.build()
    from smo_pyro.api.run import run

    result = run(study, arguments.out, seed=arguments.seed)
    lines = [
        f"Verified {sentence(result.score)}",
        f"The surrogate believed {result.believed:.3g}. Labels used: {result.labels_used}.",
        *(f"{name} = {value:.4g}" for name, value in result.parameters.items()),
        *([] if result.reached else ["The target was not reached."]),
        f"See {Path(arguments.out, 'report.html')} and {Path(arguments.out, 'result.json')}.",
    ]
    return "\n".join(lines) + "\n"
