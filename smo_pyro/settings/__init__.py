"""How a study spends its labels and its time. These are also the study file's tables."""

from smo_pyro.settings.acquisition import Acquisition
from smo_pyro.settings.base import CHOICES, FEWEST_LABELS, Positive, Settings
from smo_pyro.settings.budget import Budget
from smo_pyro.settings.inference import Inference
from smo_pyro.settings.presets import PRESETS
from smo_pyro.settings.surrogate import Surrogate

__all__ = [
    "CHOICES",
    "FEWEST_LABELS",
    "PRESETS",
    "Acquisition",
    "Budget",
    "Inference",
    "Positive",
    "Settings",
    "Surrogate",
]
