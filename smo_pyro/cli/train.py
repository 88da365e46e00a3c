"""`smo-pyro train`."""

from argparse import ArgumentParser, Namespace

from smo_pyro.cli.shared import seed

SUMMARY = "train a surrogate on labels that are already paid for"


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("study", metavar="STUDY", help="a study file with [physics]; or a run, with its labels")
    add("labels", nargs="*", metavar="LABELS", help="label sets and run folders")
    add("--out", required=True, metavar="FILE", help="the .npz file to write")
    add("--names", metavar="A,B", help="outputs to learn; by default the named properties")
    add("--start-from", metavar="SURROGATE", help="a file or run folder, to train further")
    add("--keep-labels", action="store_true", help="a change to your own code leaves them true")
    add("--seed", type=seed, default=0, metavar="N", help="default 0")


def execute(arguments: Namespace) -> str:
    from pathlib import Path

    from smo_pyro.api.load_surrogate import load_surrogate
    from smo_pyro.api.train import train

    study, names, earlier = arguments.study, arguments.names, arguments.start_from
    if earlier is not None:
        earlier = load_surrogate(earlier, None if Path(study).is_dir() else study)
    trained = train(
        study,
        arguments.labels,
        arguments.out,
        names=None if names is None else [name.strip() for name in names.split(",")],
        surrogate=earlier,
        seed=arguments.seed,
        keep_labels=arguments.keep_labels,
    )
    return f"{trained}\nWrote {arguments.out}\n"
