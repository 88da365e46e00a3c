"""What was written against a release keeps working. Never edit the releases' folders.

Each holds that release's signatures and flags, some of its study files, and a program.
"""

import functools
import importlib
import inspect
import runpy
from pathlib import Path

import pytest

import smo_pyro as smo
from smo_pyro.cli.arguments import build_parser

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
STUDIES = [file for release in RELEASES for file in sorted(release.glob("*.toml"))]
every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def public(name):
    for module in ("smo_pyro.report.figures", "smo_pyro.report", "smo_pyro.images", "smo_pyro"):
        if name == module or name.startswith(f"{module}."):
            members = name.removeprefix(module).split(".")[1:]
            return functools.reduce(member, members, importlib.import_module(module))


def member(owner, name):
    return getattr(owner, "__dataclass_fields__", {}).get(name) or getattr(owner, name)


def released_signature(text):
    return inspect.signature(eval(f"lambda {text.removesuffix(')')}: None"))


def accepts_the_same_calls(released, current):
    """The fullest call by position, the fullest by name, and the barest must all still bind."""
    plain = [p for p in released.parameters.values() if p.kind == p.POSITIONAL_OR_KEYWORD]
    named = [p for p in released.parameters.values() if p.kind == p.KEYWORD_ONLY]
    by_name = {p.name: None for p in plain + named}
    required = {p.name: None for p in plain + named if p.default is p.empty}
    try:
        current.bind(**by_name)
        current.bind(**required)
        by_position = current.bind_partial(*(p.name for p in plain))
    except TypeError:
        return False
    return all(name == given for name, given in by_position.arguments.items())


@every_release
def test_its_calls_are_accepted(release):
    refused = []
    for line in (release / "api.txt").read_text().splitlines():
        name, _, arguments = line.partition("(")
        thing = public(name)
        if not arguments:
            continue
        if not accepts_the_same_calls(released_signature(arguments), inspect.signature(thing)):
            refused.append(line)
    assert not refused


@pytest.mark.parametrize("changed", ["b, a=1, *, c=2)", "a, b=1)", "a, b, *, c=2)", "a, *, b, c)"])
def test_a_changed_signature_is_noticed(changed):
    released = released_signature("a, b=1, *, c=2)")
    assert not accepts_the_same_calls(released, released_signature(changed))


@every_release
def test_its_flags_are_accepted(release):
    commands = build_parser()._subparsers._group_actions[0].choices
    for line in (release / "flags.txt").read_text().splitlines():
        verb, *flags = line.split()
        assert set(flags) <= commands[verb]._option_string_actions.keys(), verb


@pytest.mark.parametrize("file", STUDIES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_its_study_files_load(file):
    study = smo.load_study(file)
    assert set(study.names) <= set(study.simulator.outputs)


@every_release
def test_its_program_runs(release, tmp_path, monkeypatch, in_process, no_report):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(release / "program.py"))
    assert isinstance(names["result"], smo.Result)
