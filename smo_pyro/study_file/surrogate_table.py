"""The table [surrogate] of a study file."""

from smo_pyro.options import Surrogate


class SurrogateTable(Surrogate):
    start_from: str | None = None
    """A saved surrogate or a run folder, whose surrogate is trained further."""
