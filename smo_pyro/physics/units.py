"""The unit of each output: from the pixel's size, from the user, or from its formula."""

from collections.abc import Mapping, Sequence

from smo_pyro.physics.assembly import Assembly
from smo_pyro.physics.capabilities import Scaled
from smo_pyro.physics.expressions import Expression, Operation
from smo_pyro.physics.flow.part import FlowPart
from smo_pyro.physics.geometry.part import GeometryPart
from smo_pyro.physics.simulator import Simulator
from smo_pyro.physics.tensor_part import TensorPart
from smo_pyro.physics.tortuosity import TortuosityPart
from smo_pyro.support.errors import InputError, nearest, within
from smo_pyro.support.lengths import parse_length, raised, unit_of
from smo_pyro.support.naming import PIXELS, Naming
from smo_pyro.support.units import same_unit

LENGTH = "length"
# The power of length of each geometric measure, by the first word of its name.
GEOMETRIC_POWERS = {"area": -1, "triple": -2, "chord": 1, "d10": 1, "d50": 1, "d90": 1}
# Other factors, such as 100 or 1e-12, may well convert a unit, so their product has no known one.
PLAIN_FACTORS = (0.25, 0.5, *range(1, 10))

type Dimension = dict[str, float]
"""The power of length, and of the unit of each tensor, which its first entry stands for."""


def naming_of(
    simulator: Simulator | None,
    units: Mapping[str, str] | None = None,
    phase_names: Sequence[str] | None = None,
    pixel_size: float | str | None = None,
    others: Sequence[str] = (),
) -> Naming:
    """The checked names. `others` are properties that the simulator does not give."""
    size = _pixel_size(simulator, pixel_size)
    declared = _checked_units(units, [*simulator.outputs, *others] if simulator else ())
    known = dict(declared)
    if isinstance(simulator, Assembly):
        length_unit = PIXELS if size is None else unit_of(size)
        known = _inferred(simulator, declared, length_unit)
    return Naming(
        units={name: unit for name, unit in known.items() if unit},
        phase_names=_checked_phase_names(phase_names),
        pixel_size=None if size is None else float(size),
        length_unit=unit_of(size),
    )


def _pixel_size(simulator: Simulator | None, given: float | str | None) -> float | None:
    if isinstance(given, str):
        with within("pixel_size"):
            given = parse_length(given)
    if given is not None and not given > 0:
        raise InputError(f"pixel_size is {given!r}; give a positive length")
    if not isinstance(simulator, Scaled):
        return given
    own = simulator.pixel_size
    if given is None:
        return own
    # Where outputs depend on the size, another one here would give them a wrong unit.
    if given != (own or 1.0) and simulator.with_pixel_size(given) is not simulator:
        raise InputError(
            "pixel_size differs from that of the physics; give it to the physics alone"
        )
    return given


def _checked_units(units: Mapping[str, str] | None, known: Sequence[str]) -> dict[str, str]:
    if not isinstance(units, Mapping | None):
        raise InputError(f"units is {units!r:.80}; map each property's name to its unit")
    for name, unit in (units or {}).items():
        if known and name not in known:
            raise InputError(f"units names {name!r}, which is no property; {nearest(name, known)}")
        if not isinstance(unit, str) or not unit.isprintable():
            raise InputError(f'units.{name} is {unit!r:.80}; give one line of text, such as "GPa"')
    return {name: unit.strip() for name, unit in (units or {}).items()}


def _checked_phase_names(names: Sequence[str] | None) -> tuple[str, ...]:
    if names is None:
        return ()
    if not isinstance(names, list | tuple):
        raise InputError(f"the phases' names are {names!r:.80}; list them, from phase 0 on")
    for name in names:
        is_text = isinstance(name, str) and name.strip() and name.isprintable()
        if not is_text or names.count(name) > 1:
            raise InputError(f"the phases' names hold {name!r:.80}; give each its own, as text")
    return tuple(names)


def _inferred(simulator: Assembly, declared: Mapping[str, str], length_unit: str) -> dict[str, str]:
    dimensions = _entry_dimensions(simulator)
    for name, formula in simulator._formulas.items():
        if (dimension := _dimension_of(formula, dimensions)) is not None:
            dimensions[name] = dimension
    bases = {LENGTH: length_unit}
    for name in simulator.entries:
        if name not in declared:
            continue
        for base in dimensions[name].keys() - {LENGTH}:
            bases.setdefault(base, declared[name])
    units = {name: _in_words(dimension, bases) for name, dimension in dimensions.items()}
    for name, unit in declared.items():
        # Plain arithmetic does not change a unit, so another one would be a silent mistake.
        is_fixed = name in simulator.entries or dimensions.get(name, {}).keys() == {LENGTH}
        if is_fixed and units[name] and not same_unit(unit, units[name]):
            raise InputError(
                f"units.{name} is {unit!r}, but {name} comes in {units[name]}. Naming a unit "
                'converts nothing: give lengths theirs by pixel_size = "2 um", or define a '
                "property that multiplies by the factor"
            )
    return units | dict(declared)


def _entry_dimensions(simulator: Assembly) -> dict[str, Dimension]:
    dimensions: dict[str, Dimension] = {}
    for part in simulator._parts:
        for name in part.spellings:
            if isinstance(part, GeometryPart):
                power = GEOMETRIC_POWERS.get(name.partition("_")[0])
                dimensions[name] = {LENGTH: power} if power else {}
            elif isinstance(part, FlowPart):
                dimensions[name] = {LENGTH: 2}
            elif isinstance(part, TensorPart | TortuosityPart):
                dimensions[name] = {f"unit of {next(iter(part.spellings))}": 1}
            else:
                dimensions[name] = {f"unit of {name}": 1}
    return dimensions


def _dimension_of(formula: Expression, known: Mapping[str, Dimension]) -> Dimension | None:
    """None where it cannot be told."""
    if isinstance(formula, str):
        return known[formula]
    if not isinstance(formula, Operation):
        return {} if formula in PLAIN_FACTORS else None
    if formula.name in ("log", "exp"):
        return {}
    if formula.name == "sqrt":
        return _product([formula.arguments[0]], [0.5], known)
    if formula.name == "**":
        base, power = formula.arguments
        return _product([base], [power], known) if isinstance(power, float) else None
    if formula.name in ("*", "/"):
        return _product(formula.arguments, [1, 1 if formula.name == "*" else -1], known)
    # The terms of a sum, a minimum or a maximum share one unit, which a number takes on.
    terms = [_dimension_of(a, known) for a in formula.arguments if not isinstance(a, float)]
    if terms and all(term == terms[0] for term in terms):
        return terms[0]
    return None


def _product(
    factors: Sequence[Expression], powers: Sequence[float], known: Mapping[str, Dimension]
) -> Dimension | None:
    product: Dimension = {}
    for factor, power in zip(factors, powers, strict=True):
        dimension = _dimension_of(factor, known)
        if dimension is None:
            return None
        for base, exponent in dimension.items():
            product[base] = product.get(base, 0) + power * exponent
    return {base: exponent for base, exponent in product.items() if exponent}


def _in_words(dimension: Dimension, bases: Mapping[str, str]) -> str:
    """A whole power of length, or one tensor's own unit. Any other is the user's to name."""
    if len(dimension) != 1:
        return ""
    ((base, power),) = dimension.items()
    if base == LENGTH and power == round(power):
        return raised(bases[LENGTH], round(power))
    return bases.get(base, "") if power == 1 else ""
