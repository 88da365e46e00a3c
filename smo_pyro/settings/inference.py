"""The table [inference]."""

from typing import Annotated, Any

from pydantic import Field

from smo_pyro.settings.base import Count, Positive, Settings, Share


class Inference(Settings):
    """Variational EM."""

    elbo: Any = None
    """A Pyro ELBO: its name, class or an instance. By default the importance-weighted bound."""
    optimizer: Any = "Adam"
    """A Pyro optimiser: its name, constructor or an instance."""
    particles: Annotated[int, Field(ge=2, le=65536)] = 16
    steps: Count = 160
    """The most SVI steps per start and round."""
    e_steps: Count | None = None
    m_steps: Count | None = None
    step_size: Positive = 0.25
    guide_step_size: Positive | None = None
    rank: Annotated[int, Field(ge=1, le=1024)] = 4
    starts: Annotated[int, Field(ge=1, le=1024)] = 2
    tempering: Share = 0.2
    """The effective sample size, as a share, that tempering keeps; 0 turns tempering off."""
    device: str = "cpu"
    """Where the surrogate and SVI run."""
