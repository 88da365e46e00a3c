"""`smo-pyro verify`."""

import json
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from smo_pyro.cli.shared import opened, seed, whole
from smo_pyro.support.errors import InputError
from smo_pyro.support.limits import MAX_LABELS

SUMMARY = "score a design, or any settings, from fresh solves"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="DIR|STUDY", help="a run folder, or a study file for its starting phi")
    add("-n", type=whole(2, MAX_LABELS), default=1024, help="how many solves; default 1024")
    add("--importance", action="store_true", help="propose from the guide, for rare targets")
    add("--refine", type=whole(1, 64), metavar="K", help="split each pixel K times a side")
    add("--design", type=whole(0, 63), metavar="K", help="which design of a front")
    add(
        "--set",
        type=_named_value,
        action="append",
        metavar="NAME=X",
        help="a setting's value; repeat it for each. The others stay as they are",
    )
    add("--json", action="store_true", help="print JSON in place of a sentence")
    add("--seed", type=seed, metavar="N", help="by default, new microstructures every time")


def execute(arguments: Namespace) -> str:
    settings = arguments.set and dict(arguments.set)
    if settings and len(settings) < len(arguments.set):
        raise InputError("--set names one setting twice; give each once")
    source = opened(arguments.source)
    from smo_pyro.api.verify import verify

    options = {key: getattr(arguments, key) for key in ("seed", "importance", "refine", "design")}
    score = verify(source, arguments.n, settings=settings, **options)
    return f"{json.dumps(score.to_record()) if arguments.json else score}\n"


def _named_value(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not sign:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as volume_fraction=0.3")
    return name.strip(), value.strip()
