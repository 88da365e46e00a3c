"""How a study spends its labels and its time. These are also the study file's tables."""

from smo_pyro.options.acquisition import Acquisition
from smo_pyro.options.base import CHOICES, FEWEST_LABELS, OptionTable, Positive
from smo_pyro.options.budget import Budget
from smo_pyro.options.inference import Inference
from smo_pyro.options.presets import PRESETS
from smo_pyro.options.surrogate import Surrogate

__all__ = [
    "CHOICES",
    "FEWEST_LABELS",
    "PRESETS",
    "Acquisition",
    "Budget",
    "Inference",
    "OptionTable",
    "Positive",
    "Surrogate",
]
