"""The table [acquisition]."""

from typing import Annotated, Any

from pydantic import Field

from smo_pyro.settings.base import Settings, Share


class Acquisition(Settings):
    """Which microstructures to label next."""

    rule: Any = "auto"
    """A name, or a function (prediction, objective) -> one merit per candidate."""
    candidates: str = "auto"
    pool: Annotated[float, Field(ge=1, le=1000)] = 2
    """Candidates per label."""
    explore: Share = 0.5
    """Share of each round's labels spent away from the best design."""
