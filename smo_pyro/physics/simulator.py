"""What a simulator offers, and any Python function as one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from smo_pyro.identity.code import describe_code
from smo_pyro.physics.capabilities import TakesInputs
from smo_pyro.physics.inputs import Defaults, Inputs, checked_inputs, flaw_in, inputs_of
from smo_pyro.physics.signature import Signature
from smo_pyro.support.errors import InputError
from smo_pyro.support.generators import global_generators_seeded


class Simulator(Protocol):
    """Microstructures -> properties.

    `smo_pyro.physics.capabilities` lists what else one may offer, and `Homogenizer` has it all.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """The properties."""

    @property
    def outputs(self) -> tuple[str, ...]:
        """The columns of a label, which include `names`."""

    def __call__(self, images: np.ndarray, seeds: np.ndarray | None = None) -> np.ndarray:
        """The labels (N, outputs). A row of NaN is a failure.

        Args:
            images: Phase numbers (N, *shape).
            seeds: (N,), for a noisy simulator.
        """


@dataclass(frozen=True)
class FunctionSimulator:
    """`function(image)` or `function(image, rng)` gives the properties of one microstructure.

    `image` holds phase numbers as int64, and `rng` is a NumPy generator seeded for this label.
    Further arguments are inputs, which a model may give by name, one number a solve.

    Args:
        function: Returns a mapping from `names` to numbers, or lists them in that order. NaN or
            None marks a failed solve, which is skipped; an exception stops the work.
        names: The properties.
    """

    function: Callable[..., Any]
    names: tuple[str, ...]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"a simulator must be a function of an image, not {self.function!r}")
        object.__setattr__(self, "names", checked_names(self.names))
        Signature(self.function)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The columns of a label."""
        return self.names

    @property
    def inputs(self) -> dict[str, float | None]:
        """The function's other arguments, each with its default."""
        return Signature(self.function).inputs

    def __call__(
        self, images: np.ndarray, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> np.ndarray:
        """The labels (N, names), with a row of NaN for a failed solve.

        Args:
            images: Phase numbers (N, *shape).
            seeds: (N,); fresh ones by default.
            inputs: (N,) numbers for any of `self.inputs`.
        """
        return self.with_errors(images, seeds, inputs)[0]

    def with_errors(
        self, images: np.ndarray, seeds: np.ndarray | None = None, inputs: Inputs | None = None
    ) -> tuple[np.ndarray, dict[int, str]]:
        """The labels (N, names), and the rows whose inputs could not be used.

        Args:
            images: Phase numbers (N, *shape).
            seeds: (N,); fresh ones by default.
            inputs: (N,) numbers for any of `self.inputs`.
        """
        signature = Signature(self.function)
        columns = checked_inputs(inputs, signature.inputs, len(images))
        values, errors = np.full((len(images), len(self.names)), np.nan), {}
        for index, seed in enumerate(checked_seeds(seeds, len(images)).tolist()):
            given = inputs_of(columns, index)
            if flaw := flaw_in(given):
                errors[index] = flaw
                continue
            image = np.array(images[index], dtype=np.int64)  # unsigned arithmetic would wrap
            with global_generators_seeded(seed):
                result = signature.call(image, np.random.default_rng(seed), given)
            values[index] = as_row(result, self.names)
        return values, errors

    def describe(self) -> dict[str, object]:
        """All that fixes its labels, as JSON values."""
        return {"function": describe_code(self.function), "names": list(self.names)}


def known_inputs(simulator: Simulator) -> Defaults:
    return simulator.inputs if isinstance(simulator, TakesInputs) else {}


def checked_names(names: Sequence[str]) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else names
    if not isinstance(listed, Sequence) or not listed:
        raise InputError(f"names is {names!r}; list the properties that the simulator gives")
    for name in listed:
        if not isinstance(name, str) or not name.strip() or listed.count(name) > 1:
            raise InputError(f"names holds {name!r}; give each property its own name, as text")
    return tuple(listed)


def checked_seeds(seeds: Sequence[int] | np.ndarray | None, count: int) -> np.ndarray:
    """(count,) seeds; fresh ones if none are given."""
    if seeds is None:
        return np.random.default_rng().integers(2**31 - 1, size=count)
    if np.shape(seeds) != (count,):
        raise InputError(f"there are {np.size(seeds)} seeds for {count} images; give one each")
    return np.asarray(seeds)


def as_row(result: object, names: tuple[str, ...], source: str = "the simulator") -> np.ndarray:
    """One solve's result as (names,) numbers."""
    if result is None or (isinstance(result, float) and np.isnan(result)):
        return np.full(len(names), np.nan)
    listed: object = result
    if isinstance(result, Mapping):
        if missing := [name for name in names if name not in result]:
            raise InputError(f"{source} gave {list(result)!r:.200}, without {missing[0]!r}")
        listed = [result[name] for name in names]
    try:
        row = np.atleast_1d(np.array(listed, dtype=np.float64))
    except (TypeError, ValueError, OverflowError):
        row = np.empty(0)
    if row.shape != (len(names),):
        raise InputError(
            f"{source} gave {result!r:.200}; it must give one number for each of "
            + ", ".join(names)
        )
    return row
