"""Which arguments of a user's function take the image, the generator and the inputs."""

import inspect
from collections.abc import Callable, Mapping
from inspect import Parameter

import numpy as np

from smo_pyro.physics.inputs import is_number
from smo_pyro.support.errors import InputError


class Signature:
    """The generator goes to `rng`, or else to the one argument that nothing else fills."""

    def __init__(self, function: Callable[..., object]) -> None:
        self._function = function
        self._others: list[Parameter] = []
        try:
            self._signature = inspect.signature(function)
        except (TypeError, ValueError):  # some compiled functions have none
            return
        parameters = list(self._signature.parameters.values())
        if not parameters:
            raise self._refusal()
        starred = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        self._others = [p for p in parameters[1:] if p.kind not in starred]

    @property
    def inputs(self) -> dict[str, float | None]:
        inputs: dict[str, float | None] = {}
        for parameter in self._others:
            if parameter.name == "rng" or parameter.kind is Parameter.POSITIONAL_ONLY:
                continue
            if is_number(parameter.default):
                inputs[parameter.name] = float(parameter.default)
            elif parameter.default is Parameter.empty or parameter.default is None:
                inputs[parameter.name] = None
        return inputs

    def call(
        self, image: np.ndarray, rng: np.random.Generator, inputs: Mapping[str, float]
    ) -> object:
        wanted = [p for p in self._others if p.name == "rng" or p.default is Parameter.empty]
        if len(wanted) > 1:
            for parameter in wanted:
                if parameter.name != "rng" and parameter.name not in inputs:
                    raise self._refusal(f", and no input {parameter.name!r} was given")
        unfilled = [p for p in wanted if p.name not in inputs]
        if not unfilled:
            return self._function(image, **inputs)
        if unfilled[0].kind is Parameter.POSITIONAL_ONLY:
            return self._function(image, rng, **inputs)
        return self._function(image, **{unfilled[0].name: rng}, **inputs)

    def _refusal(self, cause: str = "") -> InputError:
        return InputError(
            f"the simulator takes {self._signature}{cause}; it must take (image) or (image, rng), "
            "and then only inputs that the model gives or that have a default"
        )
