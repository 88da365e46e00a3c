"""`smo-pyro verify`."""

import json
from argparse import ArgumentParser, Namespace

from smo_pyro.cli.shared import opened, seed, whole
from smo_pyro.support.limits import MAX_LABELS

SUMMARY = "score a design again, from fresh solves"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="DIR|STUDY", help="a run folder, or a study file for its starting phi")
    add("-n", type=whole(2, MAX_LABELS), default=1024, help="how many solves; default 1024")
    add("--importance", action="store_true", help="propose from the guide, for rare targets")
    add("--refine", type=whole(1, 64), metavar="K", help="split each pixel K times a side")
    add("--design", type=whole(0, 63), metavar="K", help="which design of a front")
    add("--json", action="store_true", help="print JSON in place of a sentence")
    add("--seed", type=seed, metavar="N", help="by default, new microstructures every time")


def execute(arguments: Namespace) -> str:
    source = opened(arguments.source)
    from smo_pyro.api.verify import verify

    options = {key: getattr(arguments, key) for key in ("seed", "importance", "refine", "design")}
    score = verify(source, arguments.n, **options)
    return f"{json.dumps(score.to_record()) if arguments.json else score}\n"
