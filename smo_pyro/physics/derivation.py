"""Where each argument of a study's derived properties comes from.

The settings travel with each specimen as inputs, named `setting_NAME`, which the solver never
sees. So a solve is stored and reused whatever is derived from it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from smo_pyro.physics.derived import REQUIRED, Derived
from smo_pyro.physics.inputs import is_number
from smo_pyro.process.setting import Setting, Value, number_of, value_of
from smo_pyro.support.errors import InputError, nearest

SETTING = "setting_"


@dataclass(frozen=True)
class Derivation:
    derived: Derived
    solved: dict[str, int] = field(default_factory=dict)
    """The arguments that are solved properties, with their places among the solver's outputs."""
    settings: dict[str, tuple[str, Setting]] = field(default_factory=dict)
    """Those that are settings, with each setting's own name and its range."""
    starts: dict[str, Value] = field(default_factory=dict)
    """The starting value of each argument that is a setting."""
    others: dict[str, object] = field(default_factory=dict)
    """The default of each argument that only a model can give."""

    @classmethod
    def of(
        cls,
        derived: Derived,
        outputs: Sequence[str],
        settings: Mapping[str, Setting],
        start: Mapping[str, Value],
    ) -> Self:
        """`start` holds the process's parameters at its start, and `settings` those that move."""
        for name in derived.names:
            if name in outputs:
                raise InputError(f"both the physics and derived give {name!r}; rename the latter")
        found = cls(derived)
        for argument, default in derived.arguments.items():
            name = argument if argument in start else argument.removeprefix(SETTING)
            if argument in outputs:
                found.solved[argument] = list(outputs).index(argument)
            elif name in start:
                found.starts[argument] = start[name]
                found.settings[argument] = name, settings.get(name) or _any_value(start[name])
            elif default is REQUIRED or default is None or is_number(default):
                found.others[argument] = default
        return found

    @property
    def inputs(self) -> dict[str, float | None]:
        """All inputs that it takes, each with its default. A setting's is its starting value."""
        inputs = {}
        for argument, default in self.others.items():
            inputs[argument] = default if isinstance(default, int | float) else None
        for argument, (name, setting) in self.settings.items():
            inputs[SETTING + name] = number_of(setting, self.starts[argument])
        return inputs

    def check_given(self, inputs: Sequence[str], known: Sequence[str]) -> None:
        """`inputs` are those that the model gives, and `known` all properties and settings."""
        for argument, default in self.others.items():
            if default is REQUIRED and argument not in inputs:
                raise InputError(
                    f"derived takes {argument!r}, which is no solved property, no setting and no "
                    f"input of the model; {nearest(argument, known)}"
                )

    def arguments(self, values: np.ndarray, inputs: Mapping[str, float]) -> dict[str, Value]:
        """For one solve, with its `values` (outputs,)."""
        given = {name: inputs[name] for name in self.others if name in inputs} | self.starts
        for argument, (name, setting) in self.settings.items():
            if SETTING + name in inputs:
                given[argument] = value_of(setting, inputs[SETTING + name])
        return given | {argument: float(values[place]) for argument, place in self.solved.items()}


def _any_value(start: Value) -> Setting:
    """Stands in for the range of a parameter that is fixed, or whose process declares none."""
    if isinstance(start, str | bool):
        return Setting(options=(start,))
    return Setting(whole=isinstance(start, int))
