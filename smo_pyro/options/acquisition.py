"""The table [acquisition]."""

from typing import Annotated, Any

from pydantic import Field

from smo_pyro.options.base import OptionTable, Share


class Acquisition(OptionTable):
    """Which microstructures to label next.

    Args:
        rule: "auto", "utility-variance", "log-score", "predictive-variance" or "random"; or a
            function (prediction, objective) -> one merit for each candidate.
        candidates: Where they are drawn: "prior" or "guide" at the design, "initial" from widely
            spread designs, or "auto".
        pool: Candidates for each label.
        explore: The share of a round's labels that goes to the other designs that may be the best.
    """

    rule: Any = "auto"
    candidates: str = "auto"
    pool: Annotated[float, Field(ge=1, le=1000)] = 2
    explore: Share = 0.5
