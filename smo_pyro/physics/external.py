"""Labels that come from outside: a batch queue, another machine, or a lab."""

from collections.abc import Iterable, Sequence

import numpy as np

from smo_pyro.physics.inputs import Defaults, Inputs, declared_inputs
from smo_pyro.physics.simulator import checked_names
from smo_pyro.support.errors import InputError


class ExternalSimulator:
    """Names the properties of a study whose labels come through `ask` and `tell`.

    Args:
        names: The properties that each answer gives.
        inputs: The names of the numbers besides the image that the model gives each solve, or a
            mapping from those names to their defaults.
    """

    def __init__(self, names: Sequence[str], inputs: Iterable[str] | Defaults = ()) -> None:
        self.names = self.outputs = checked_names(names)
        self.inputs = declared_inputs(inputs)
        columns = ["id", *self.names, *self.inputs]
        for name in columns:
            if columns.count(name) > 1:
                raise InputError(
                    f"{name!r} would head two columns of the table of answers, which has the id, "
                    "the inputs and the properties; rename it"
                )

    def __call__(
        self, images: np.ndarray, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> np.ndarray:
        """Always raises `InputError`, since the labels come from outside.

        Args:
            images: Phase numbers (N, *shape).
            seeds: (N,)
            inputs: (N,) numbers for any of `self.inputs`.
        """
        raise InputError(
            "this study's labels come from outside, so nothing here can solve a microstructure; "
            "get the microstructures with `ask`, and hand back their properties with `tell`"
        )

    def __repr__(self) -> str:
        return f"ExternalSimulator({list(self.names)}, inputs={self.inputs})"

    def describe(self) -> dict[str, object]:
        """All that is known of what fixes its labels, as JSON values."""
        return {"external": True, "names": list(self.names), "inputs": dict(self.inputs)}
