"""Labels, and any other work that comes in many items, from every core or MPI rank."""

from smo_pyro.labels.workers.dealing import map_stream
from smo_pyro.labels.workers.pool import worker_count
from smo_pyro.labels.workers.ranks import on_root
from smo_pyro.labels.workers.stream import Labelled, label_all, label_stream

__all__ = ["Labelled", "label_all", "label_stream", "map_stream", "on_root", "worker_count"]
