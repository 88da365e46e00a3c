"""The table [surrogate] of a study file."""

from smo_pyro.options import Surrogate


class SurrogateTable(Surrogate):
    """The surrogate and its training.

    Args:
        start_from: A saved surrogate or a run folder, whose surrogate is trained further.
    """

    start_from: str | None = None
