"""Builds the manual with Sphinx. The reference is made from the names that api.md makes public."""

import importlib
import inspect
import re
from functools import cached_property
from pathlib import Path

HERE = Path(__file__).parent
MODULES = ("smo_pyro", "smo_pyro.images", "smo_pyro.report", "smo_pyro.report.figures")

project = html_title = "smo-pyro"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
add_module_names = False
toc_object_entries_show_parents = "hide"


def reference() -> str:
    members = re.findall(r"`([A-Z]\w+)\.(\w+)", (HERE / "api.md").read_text())
    lines = []
    for module in map(importlib.import_module, MODULES):
        lines += ["", module.__name__, "-" * len(module.__name__), ""]
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            thing, full = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(thing):
                lines.append(f".. autofunction:: {full}")
            elif inspect.isclass(thing):
                lines += [f".. autoclass:: {full}", ""]
                for member in dict.fromkeys(m for owner, m in members if owner == name):
                    found = inspect.getattr_static(thing, member, None)
                    if isinstance(found, property | cached_property):
                        lines.append(f"   .. autoproperty:: {member}")
                    elif inspect.isroutine(getattr(thing, member, None)):
                        lines.append(f"   .. automethod:: {member}")
                lines.append("")
    return "\n".join(lines)


def prepare(app: object, page: str, source: list[str]) -> None:
    # A site can offer the repository's files, but not its folders.
    source[0] = re.sub(r"\[([^]]+)\]\(\.\./[\w/]+\)", r"\1", source[0])
    if page == "reference":
        source[0] += f"\n```{{eval-rst}}\n{reference()}\n```\n"


def keep_shapes(
    app: object, what: str, name: str, thing: object, options: object, lines: list
) -> None:
    """`(N, *shape)` and `|x|` are no markup."""
    lines[:] = [re.sub(r"(?<=[ (])\*(?=[a-z]+[,)])|\|", r"\\\g<0>", line) for line in lines]


def setup(app) -> None:
    app.connect("autodoc-process-docstring", keep_shapes)
    app.connect("source-read", prepare)
