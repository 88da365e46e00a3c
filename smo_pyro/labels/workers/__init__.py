"""Labels from every core, or from every MPI rank."""

from smo_pyro.labels.workers.pool import worker_count
from smo_pyro.labels.workers.ranks import on_root
from smo_pyro.labels.workers.stream import Labelled, label_all, label_stream

__all__ = ["Labelled", "label_all", "label_stream", "on_root", "worker_count"]
