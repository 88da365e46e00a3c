"""A linear homogenisation problem, stated as a UFL energy density."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar

from smo_pyro.support.errors import InputError

MAX_PHASES = 256  # phase numbers are bytes
BOUNDARIES = ("periodic", "affine")
ELEMENTS = ("q1", "p1", "p2")
AXES = ("x", "y", "z")


@dataclass(frozen=True)
class LinearProblem:
    """A symmetric, positive problem whose energy depends on the gradient of its unknown.

    Args:
        form: `form(u, v, **coefficients)` returns the UFL integrand of the bilinear form.
        coefficients: The value of each scalar coefficient in each phase.
        symbol: The first letters of the effective tensor's entries.
        unknown: "scalar" gives entries like `k12`. "vector" is a displacement, loaded by
            symmetric strains, and gives `k1122`. Names of coupled scalar fields, such as
            `("e", "t")`, make `u` a vector of those fields and give `ke1t2`.
        boundary: "periodic" or "affine".
        element: "q1", or the triangles "p1" and "p2".
        isotropic: Whether every phase is unchanged by mirroring and by swapping axes.
    """

    form: Callable[..., Any]
    coefficients: Mapping[str, Sequence[float]] = field(hash=False)
    symbol: str = "k"
    unknown: str | tuple[str, ...] = "scalar"
    boundary: str = "periodic"
    element: str = "q1"
    isotropic: bool = False

    _boundaries: ClassVar[tuple[str, ...]] = BOUNDARIES
    _elements: ClassVar[tuple[str, ...]] = ELEMENTS

    def __post_init__(self) -> None:
        if not callable(self.form):
            raise InputError(
                f"form is {self.form!r}; give a function form(u, v, **coefficients) "
                "that returns a UFL integrand."
            )
        if not is_name(self.symbol):
            raise InputError(f"symbol is {self.symbol!r}; use letters, such as 'k'.")
        set_fields(
            self,
            coefficients=_checked_coefficients(self.coefficients),
            unknown=_checked_unknown(self.unknown),
            boundary=choice("boundary", self.boundary, self._boundaries),
            element=choice("element", self.element, self._elements),
        )

    @property
    def phases(self) -> int:
        return len(next(iter(self.coefficients.values())))

    @property
    def degree(self) -> int:
        return 2 if self.element == "p2" else 1

    def components(self, ndim: int) -> int:
        """The number of unknowns at a node."""
        if isinstance(self.unknown, tuple):
            return len(self.unknown)
        return ndim if self.unknown == "vector" else 1


@dataclass(frozen=True)
class BuiltInProblem(LinearProblem):
    """What `Thermal` and `Elastic` hand to the solvers, with the options that only they have.

    Args:
        directions: The axes that are loaded, or None for all.
        pores: The phases whose small coefficients stand for 0.
    """

    directions: tuple[str, ...] | None = None
    pores: tuple[int, ...] = ()

    _boundaries = (*BOUNDARIES, "faces")
    _elements = (*ELEMENTS, "fv")


def loaded_axes(problem: LinearProblem, ndim: int) -> list[int]:
    """The axes along which it is loaded, where 0 is x."""
    if isinstance(problem, BuiltInProblem) and problem.directions is not None:
        return [AXES.index(direction) for direction in problem.directions]
    return list(range(ndim))


def pores_of(problem: LinearProblem) -> tuple[int, ...]:
    return problem.pores if isinstance(problem, BuiltInProblem) else ()


def has_empty_pores(problem: LinearProblem) -> bool:
    """Whether a blocked direction gives exactly 0, and not about the pores' small modulus."""
    return problem.boundary == "faces" or (problem.element, problem.boundary) == ("fv", "periodic")


def sides(problem: LinearProblem, ndim: int) -> tuple[str, ...]:
    """For each array axis, whether its two ends are "periodic", "fixed" or "insulated".

    With the boundary "faces", the problem must have a single direction.
    """
    if problem.boundary != "faces":
        return ("periodic" if problem.boundary == "periodic" else "fixed",) * ndim
    (loaded,) = loaded_axes(problem, ndim)
    return tuple("fixed" if axis == loaded else "insulated" for axis in reversed(range(ndim)))


def without_moduli(problem: LinearProblem) -> LinearProblem:
    """A key for what problems share if they differ only in their coefficients."""
    blank = replace(problem, coefficients=dict.fromkeys(problem.coefficients, (1.0, 1.0)))
    return replace(blank, pores=()) if isinstance(blank, BuiltInProblem) else blank


def is_name(name: object) -> bool:
    return isinstance(name, str) and name.isascii() and name.isidentifier()


def set_fields(frozen: object, **values: object) -> None:
    """Store the checked form of a frozen dataclass's fields."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def choice(key: str, value: object, options: Sequence[str]) -> str:
    """`value` in lower case, which must be one of `options`."""
    if not isinstance(value, str) or value.lower() not in options:
        raise InputError(f"{key} is {value!r}; use one of {', '.join(map(repr, options))}.")
    return value.lower()


def per_phase(key: str, values: object) -> tuple[float, ...]:
    """`values` as one finite number for each phase."""
    mend = "give one number for each phase, such as [1.0, 50.0]"
    _refuse_quoted(key, values)
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{key} is {values!r}; {mend}.")
    numbers = list(values)
    if not 2 <= len(numbers) <= MAX_PHASES:
        raise InputError(
            f"{key} has {len(numbers)} value(s), and 2 to {MAX_PHASES} phases are allowed; {mend}."
        )
    for number in numbers:
        _refuse_quoted(key, number)
        if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
            raise InputError(f"{key} holds {number!r}, which is not a finite number; {mend}.")
    return tuple(float(number) for number in numbers)


def _refuse_quoted(key: str, value: object) -> None:
    if isinstance(value, str) and re.fullmatch(r"[-+.,eE\d\s\[\]]*\d[.,\s\]]*", value):
        raise InputError(
            f'{key} holds "{value}", which is text and not a finite number; remove the quotes.'
        )


def _checked_coefficients(coefficients: object) -> dict[str, tuple[float, ...]]:
    if not (isinstance(coefficients, Mapping) and coefficients and all(map(is_name, coefficients))):
        raise InputError(
            f"coefficients is {coefficients!r}; map each argument of the form to its value in "
            "each phase, such as {'k': [1.0, 50.0]}."
        )
    checked = {name: per_phase(name, values) for name, values in coefficients.items()}
    if len({len(values) for values in checked.values()}) > 1:
        counts = ", ".join(f"{name} has {len(values)}" for name, values in checked.items())
        raise InputError(f"Each coefficient needs one value for each phase, but {counts}.")
    return checked


def _checked_unknown(unknown: str | Sequence[str]) -> str | tuple[str, ...]:
    if not isinstance(unknown, list | tuple):
        return choice("unknown", unknown, ("scalar", "vector"))
    if not all(map(is_name, unknown)) or len(set(unknown)) < max(len(unknown), 2):
        raise InputError(
            f"unknown is {unknown!r}; name two or more different fields, such as ('e', 't')."
        )
    return tuple(unknown)
