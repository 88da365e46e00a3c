"""Find the process parameters that make a random material's wanted properties most likely."""

from importlib import import_module
from typing import Any

# Names load on first use, so that labelling and MPI workers never import torch.
_EXPORTS = {
    "api.fit": ("fit",),
    "api.label": ("label",),
    "api.make_label_set": ("make_label_set",),
    "api.open_run": ("open_run",),
    "api.run": ("run",),
    "api.sample": ("sample",),
    "api.verify": ("verify",),
    "design.result": ("Result",),
    "design.study": ("Study",),
    "errors": ("InputError", "RunError"),
    "inference.guides": ("JointGuide", "LowRankGuide", "PriorGuide"),
    "inference.model": ("model",),
    "labels.table": ("Labels",),
    "objectives.box": ("Box",),
    "objectives.density": ("Density",),
    "objectives.extreme": ("Maximize", "Minimize"),
    "objectives.function": ("Utility",),
    "objectives.score": ("Score",),
    "objectives.target": ("Target",),
    "physics.command": ("CommandSimulator",),
    "physics.homogenizer": ("Homogenizer",),
    "labels.workers": ("on_root",),
    "physics.problems": ("Elastic", "LinearProblem", "Thermal"),
    "physics.simulator": ("FunctionSimulator", "Simulator"),
    "process.cahn_hilliard": ("CahnHilliardProcess",),
    "process.protocol": ("Process",),
    "process.spectral": ("SpectralProcess",),
    "settings": ("Acquisition", "Budget", "Inference", "Surrogate"),
    "study_file": ("load_study",),
    "surrogate.protocol": ("Predictor",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
