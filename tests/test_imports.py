"""Imports run one way, and in no circle. Late imports and those for annotations count too."""

import ast
import graphlib

from toys import ROOT

LAYERS = (
    *("support", "identity", "options", "process", "physics", "labels", "images", "surrogate"),
    *("emulation", "twin", "objectives", "inference", "design", "scoring", "calibration"),
    *("run_folder", "report", "study_file", "api", "fitting", "cli", "__main__"),
)
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in (ROOT / "smo_pyro").rglob("*.py")
}


def imported(module):
    for node in ast.walk(ast.parse(FILES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in FILES else node.module


IMPORTS = {module: set(imported(module)) & FILES.keys() for module in FILES}


def layer(module):
    """The package's public names are above every layer."""
    if module == "smo_pyro":
        return len(LAYERS)
    return LAYERS.index(module.split(".")[1])


def test_no_module_imports_from_a_later_layer():
    assert not [(a, b) for a, targets in IMPORTS.items() for b in targets if layer(b) > layer(a)]


def test_there_is_no_circle():
    assert len(list(graphlib.TopologicalSorter(IMPORTS).static_order())) == len(FILES)


def test_the_design_loop_reaches_no_store():
    stores = {"support.files", "support.archive", "support.journal"}
    stores |= {"labels.log", "labels.label_set", "labels.workers"}
    for module, targets in IMPORTS.items():
        if module.startswith(("smo_pyro.design", "smo_pyro.scoring", "smo_pyro.calibration")):
            assert not targets & {f"smo_pyro.{store}" for store in stores}, module
