"""Checks the manual: its links, its docstrings, and its code, which runs at a tiny budget.

Study tables are validated, and commands are parsed. tests/test_tutorial.py runs the tutorials'
commands.
"""

import contextlib
import inspect
import re
import runpy
import shlex
import shutil
import tomllib
from pathlib import Path

import pyro
import pytest
import torch

import smo_pyro as smo
from smo_pyro import images, report
from smo_pyro.api.advance import advance
from smo_pyro.cli import main
from smo_pyro.cli.arguments import build_parser
from smo_pyro.study_file.lengths import Lengths
from smo_pyro.study_file.schema import as_document

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NEEDS_ITS_COMMANDS = ("surrogates.md",)
STUDY = """
[process]
shape = [16, 16]
max_wavenumber = 16
modes = 6
basis = 3
[physics.thermal]
conductivity = [1.0, 20.0]
[objective.box]
a11 = [5.0, 8.0]
a22 = [1.0, 5.0]
"""
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        if found := re.search(r"(?:^|[ /])smo-pyro (.*)", line.partition("#")[0]):
            yield shlex.split(found[1])


def briefly(study, *arguments, **options):
    small = study.replace(
        budget={"labels": min(16, study.budget.labels), "verify": 16},
        surrogate={"steps": 3},
        inference={"steps": 3, "starts": 1},
    )
    return advance(small.replace(source=study.source), *arguments, **options)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """What the pages take for granted: a study file, and its run in `design`."""
    folder = tmp_path_factory.mktemp("pages")
    for name in ("examples", "models", "guides"):
        shutil.copytree(ROOT / name, folder / name)
    brief = "[budget]\nlabels = 16\nverify = 16\n[surrogate]\nsteps = 3\n[inference]\nsteps = 3\n"
    (folder / "study.toml").write_text(STUDY + brief)
    return folder, smo.run(folder / "study.toml", folder / "design")


def model_of_the_fragments(result):
    """The names that the lines from inside a model use."""
    process, objective = result.study.process, result.study.objective
    x = process.microstructure(result.phi, process.noise.sample())

    def surrogate(images, **inputs):
        return result.surrogate(images)

    pieces = {"process": process, "surrogate": surrogate, "utility": objective}
    return pieces | {"x": x, "top": x, "bottom": x, "kappa": surrogate(x).sample()}


@every_page
def test_links_lead_to_files(page):
    """Sphinx checks the headings that they name."""
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_reference_is_that_of_the_code():
    """Writing it also fails for a key or a flag that has no explanation."""
    script = runpy.run_path(str(ROOT / "docs/write_reference.py"))
    for name in script["PAGES"]:
        is_current = (ROOT / "docs" / name).read_text("utf-8") == script["up_to_date"](name)
        assert is_current, f"docs/{name} is stale: run `python docs/write_reference.py`"


@every_page
def test_tables_and_commands_are_valid(page):
    for block in blocks(page, "toml"):
        tables = tomllib.loads(block)
        if tables.get("physics", {}).keys() == {"refine"}:
            tables["physics"]["thermal"] = {}
        as_document(Lengths(tables).tables)
    for arguments in commands(page):
        build_parser().parse_args(arguments)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_runs(page, files, tmp_path, monkeypatch):
    folder, result = files
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("SMO_PYRO_WORKERS", "1")
    monkeypatch.setattr("smo_pyro.api.run.advance", briefly)
    monkeypatch.setattr("smo_pyro.api.ask.advance", briefly)
    monkeypatch.setattr("smo_pyro.surrogate.training.FEWEST_STEPS", 3)
    monkeypatch.setattr("smo_pyro.report.write_outputs", lambda result, folder: None)
    names = {"smo": smo, "pyro": pyro, "torch": torch, "dist": pyro.distributions}
    names |= {"study": result.study} | model_of_the_fragments(result)
    with contextlib.chdir(tmp_path), pyro.get_param_store().scope():
        for arguments in commands(page) if page.name in NEEDS_ITS_COMMANDS else ():
            assert main(arguments) == 0
        for block in blocks(page, "python"):
            exec(block, names)


def public_callables():
    for module in (smo, images, report):
        yield from ((name, getattr(module, name)) for name in module.__all__)
    for owner, name in re.findall(r"`([A-Z]\w+)\.(\w+)", (ROOT / "docs/api.md").read_text()):
        yield f"{owner}.{name}", getattr(getattr(smo, owner), name, None)


def test_every_public_argument_is_explained():
    missing = {}
    for name, thing in public_callables():
        if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
            continue
        explained = re.findall(r"^ +\**(\w+):", inspect.getdoc(thing) or "", re.MULTILINE)
        arguments = inspect.signature(thing).parameters.keys() - {"self", "args", "kwargs"}
        if left := arguments - set(explained):
            missing[name] = sorted(left)
    assert not missing, missing
