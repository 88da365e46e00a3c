"""Each subcommand calls the Python API and returns the text for standard output.

Imports are late, so that whatever can be refused without torch is refused at once.
"""

import json
from argparse import Namespace
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smo_pyro.errors import InputError
from smo_pyro.files import prepare_output, read_text
from smo_pyro.study import read_study
from smo_pyro.study.syntax import parse_toml

if TYPE_CHECKING:
    from smo_pyro.objectives.score import Score


def resumes(arguments: Namespace) -> bool:
    from smo_pyro.physics.label_set import SUFFIXES

    into_a_set = arguments.command == "label" and (arguments.out or "").lower().endswith(SUFFIXES)
    return arguments.command == "run" or into_a_set


def run(arguments: Namespace) -> str:
    file = read_study(arguments.study)
    file.require("process", "physics", "objective")
    file.check_label_sets()
    study = file.build()
    from smo_pyro import api

    result = api.run(study, arguments.out, seed=arguments.seed)
    lines = [
        f"Verified {_sentence(result.score)}",
        f"The surrogate believed {result.believed:.3g}. Labels used: {result.labels_used}.",
        *(f"{name} = {value:.4g}" for name, value in result.parameters.items()),
        *([] if result.reached else ["The target was not reached."]),
        f"See {Path(arguments.out, 'report.html')} and {Path(arguments.out, 'result.json')}.",
    ]
    return "\n".join(lines) + "\n"


def sample(arguments: Namespace) -> str:
    from smo_pyro.images import check_writable, write_images

    check_writable(arguments.out)
    source = _opened(arguments.source, only_to_draw=True)
    prepare_output(arguments.out)
    from smo_pyro import api

    images = api.sample(source, arguments.n, seed=arguments.seed)
    first, *others = write_images(arguments.out, images, getattr(source, "study", source).phases)
    return f"Wrote {first}{f' to {others[-1]}' if others else ''}\n"


def label(arguments: Namespace) -> str:
    from smo_pyro import labelling

    study, out, seed = arguments.study, arguments.out, arguments.seed
    if bool(arguments.files) == (arguments.n is not None):
        raise InputError("give either image files, or -n N to draw microstructures")
    if arguments.files:
        if arguments.fixed_phi:
            raise InputError("--fixed-phi is for drawing with -n; leave it out for image files")
        labels = labelling.label(
            study, arguments.files, out, threshold=arguments.threshold, seed=seed
        )
        return labels.to_json() if arguments.json else labels.to_text()
    if out is None or arguments.json or arguments.threshold:
        raise InputError("-n makes a label set: give --out FILE.nc, without --json or --threshold")
    labelling.make_label_set(study, arguments.n, out, seed=seed, fixed_phi=arguments.fixed_phi)
    return f"Wrote {out}\n"


def verify(arguments: Namespace) -> str:
    source = _opened(arguments.source)
    from smo_pyro import api

    score = api.verify(source, arguments.n, seed=arguments.seed, importance=arguments.importance)
    return (json.dumps(asdict(score)) if arguments.json else _sentence(score)) + "\n"


def fit(arguments: Namespace) -> str:
    from smo_pyro import fitting

    out, tables = prepare_output(arguments.out, inputs=arguments.images), set[str]()
    with suppress(InputError):
        tables = set(parse_toml(read_text(out))) - {"process"}
    if tables:
        raise InputError(f"{out} holds [{min(tables)}], which would be lost; write to another file")
    keys = ("ndim", "threshold", "window", "tilted", "max_change")
    result = fitting.fit(arguments.images, out, **{key: getattr(arguments, key) for key in keys})
    return f"{result.summary()}\nWrote {out}\n"


def _opened(source: str, only_to_draw: bool = False) -> Any:
    """The result in a run folder, or the study in a file."""
    if not Path(source).is_dir():
        return read_study(source).build(only_to_draw=only_to_draw)
    from smo_pyro import api

    return api.open_run(source)


def _sentence(score: "Score") -> str:
    text = (
        f"{score.kind} {score.value:.4g} (95 % interval {score.low:.4g} to {score.high:.4g}), "
        f"from {score.samples} fresh solves: {score.estimator}."
    )
    if score.failed:
        text += f" {score.failed} more solves failed."
    if score.pareto_k is not None:
        text += f" Pareto k {score.pareto_k:.2f}; above 0.7 the estimate is unreliable."
    return text
