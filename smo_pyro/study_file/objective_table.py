"""The keys of [objective]."""

from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, FiniteFloat, model_validator

from smo_pyro.objectives.registry import REGISTERED, registered_class, table_of
from smo_pyro.options import Positive
from smo_pyro.study_file.syntax import chosen, unknown_key, validated
from smo_pyro.study_file.table import Point, Table, Texts, Whole
from smo_pyro.support.errors import InputError, within

KINDS = ("density", "target", "maximize", "minimize", "scatter", "front", "utility")

Share = Annotated[float, Field(gt=0, lt=1)]


class DensityTable(Table):
    """A distribution to match. Give one of `mean`, `samples` and `distribution`.

    Args:
        mean: Of a normal target, by the properties' names.
        covariance: Of that normal, as rows in the order of `mean`.
        samples: A table of measured samples, with a column for each property.
        distribution: A torch distribution, as "file.py:name".
        names: The columns of the samples or of the distribution.
        form: "mixture", or the paper's "plate".
        draws: Target samples that inference uses: 256, or 20 for "plate".
        subsample: For "plate", how many of them one step takes.
    """

    mean: Point | None = None
    covariance: list[list[FiniteFloat]] | None = None
    samples: str | None = None
    distribution: str | None = None
    names: Texts | None = None
    form: str = "mixture"
    draws: Annotated[Whole, Field(ge=2)] | None = None
    subsample: Annotated[Whole, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if self.one_of("mean", "samples", "distribution") != "mean":
            self.only_with("a mean", "covariance")
        elif self.covariance is None:
            raise InputError("covariance is missing; give it in the order of `mean`")
        else:
            self.only_with("samples or a distribution", "names")
        if chosen("form", self.form, ("mixture", "plate")) != "plate":
            self.only_with('form = "plate"', "subsample")
        return self


class TargetTable(Table):
    """Values to come near. The utility is `exp(-tau * sum(((kappa - values) / scale)^2))`.

    Args:
        values: By the properties' names.
        scale: By name, the distance that counts as one; by default a tenth of the value.
        tau: A larger one makes the utility fall faster.
    """

    values: Point
    scale: dict[str, Positive] | None = None
    tau: Positive = 1.0


class FrontTable(Table):
    """The best trade-offs between the means of two or three properties.

    Args:
        maximize: The properties to raise.
        minimize: The properties to lower.
        designs: How many designs to find along the front.
    """

    maximize: Texts = []
    minimize: Texts = []
    designs: Whole = 8


class ObjectiveTable(Table):
    """Give one objective. A box may stand alone, or constrain an extreme, a risk or a front.

    Args:
        box: `[low, high]` for each property. `inf` and `-inf` leave a side open.
        density: A table, for a distribution to match.
        target: A table, for values to come near.
        maximize: The property to raise.
        minimize: The property to lower.
        baseline: With either, count only how far the property goes beyond this value.
        quantile: With either, move this quantile in place of the mean.
        cvar: With either, move the mean of this worst share of the microstructures.
        chance: How often the box must hold, beside a quantile, cvar, scatter or front.
        scatter: One property with its wanted mean, round which it should scatter least.
        front: A table, for the best trade-offs.
        utility: Your function of the properties, as "file.py:name".
        names: The properties that it gets; by default all of [properties].
    """

    # The fields can be refused without torch. Any other key must be a registered objective's.
    model_config = ConfigDict(extra="allow")

    box: Annotated[dict[str, list[float]], Field(min_length=1)] | None = None
    density: DensityTable | None = None
    target: TargetTable | None = None
    maximize: str | None = None
    minimize: str | None = None
    baseline: FiniteFloat | None = None
    quantile: Share | None = None
    cvar: Share | None = None
    chance: Share | None = None
    scatter: Annotated[Point, Field(max_length=1)] | None = None
    front: FrontTable | None = None
    utility: str | None = None
    names: Texts | None = None

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        for key in self.model_extra or {}:
            if key not in REGISTERED:
                raise unknown_key("objective", key, [*type(self).model_fields, *REGISTERED])
        if self.model_extra:
            self.one_of(*sorted(self.model_fields_set))
            return self
        if not self.given("maximize", "minimize"):
            self.only_with("maximize or minimize", "baseline", "quantile", "cvar")
        if self.given("quantile", "cvar", "scatter", "front"):
            self._check_risk_or_front()
        else:
            self.only_with("a quantile, cvar, scatter or front", "chance")
            if self.given("maximize", "minimize"):
                self.one_of(*KINDS)
            else:
                self.one_of("box", *KINDS, *REGISTERED)
        if self.utility is None:
            self.only_with("a utility", "names")
        return self

    def _check_risk_or_front(self) -> None:
        self.one_of(*KINDS)
        if self.given("quantile", "cvar"):
            self.one_of("quantile", "cvar", "baseline")
        if self.box is None:
            self.only_with("a box", "chance")
        elif self.chance is None:
            raise InputError("chance is missing; say how often the box should hold, such as 0.9")

    @cached_property
    def registered(self) -> Any:
        """The objective, if it is a registered one. This imports torch."""
        for key, table in (self.model_extra or {}).items():
            with within(f"objective.{key}"):
                if not isinstance(table, dict):
                    raise InputError(f"it is {table!r:.80}, but should be a table")
                return registered_class(key)(**dict(validated(table_of(key), table)))
        return None
