"""`smo-pyro suggest`."""

import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from smo_pyro.cli.image_options import add_image_options, image_options
from smo_pyro.cli.shared import seed, whole
from smo_pyro.study_file.trials_file import TrialsFile

SUMMARY = "propose a lab's next trials, from the table of its trials so far"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help='a study file whose process has kind = "trials"')
    add("-n", type=whole(0, 384), default=1, metavar="N", help="how many trials (default: 1)")
    add("--seed", type=seed, default=0, metavar="S", help="default: 0")
    add("--out", metavar="NEXT.csv", help="write the trials as rows to fill in")
    add("--page", metavar="FILE", help="the page to write; by default STUDY's name with .html")
    add("--json", action="store_true", help="print one JSON object in place of the text")
    add_image_options(parser, without=["picture"])


def execute(arguments: Namespace) -> str:
    study = TrialsFile(arguments.study).campaign()
    from smo_pyro.api.suggest import suggest

    page = arguments.page or Path(arguments.study).with_suffix(".html")
    given = {"seed": arguments.seed, "out": arguments.out, "page": page}
    suggestion = suggest(study, arguments.n, **given, **image_options(arguments))
    if arguments.json:
        return json.dumps(suggestion.summary(), indent=2, allow_nan=False) + "\n"
    written = ", ".join(str(path) for path in (arguments.out, page) if path)
    return f"{suggestion}\nWrote {written}\n"
