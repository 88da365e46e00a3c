"""Labels bare arrays through the workers."""

import numpy as np

from smo_pyro.labels import workers
from smo_pyro.labels.record import Specimens


def specimens(images, seeds=None):
    return Specimens(images, np.arange(len(images)) if seeds is None else np.asarray(seeds))


def label_all(simulator, images, seeds=None):
    return workers.label_all(simulator, specimens(images, seeds)).values
