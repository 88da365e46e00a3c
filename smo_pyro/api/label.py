"""Label images, without importing torch."""

import itertools
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from smo_pyro.errors import InputError
from smo_pyro.files import Location, prepare_output
from smo_pyro.images import Micrograph, read_images
from smo_pyro.images.levels import Threshold
from smo_pyro.images.read import Paths
from smo_pyro.labels import label_set
from smo_pyro.labels import table as label_table
from smo_pyro.labels.named_images import Named, label_images, label_into_set
from smo_pyro.labels.table import Labels
from smo_pyro.labels.workers import on_root
from smo_pyro.study_file import read_study

logger = logging.getLogger(__name__)


def label(
    study: Any,
    images: Paths | np.ndarray,
    out: Location | None = None,
    *,
    threshold: Threshold = None,
    seed: int = 0,
) -> Labels:
    """Solve for the properties of images. Under mpiexec, ranks other than 0 return None.

    Args:
        study: A study file, of which only [physics] is needed; a `Study`; or a simulator.
        images: Files or folders, or phase numbers: one image or a stack.
        out: A .csv or .json file to write, or a label set (.nc, .h5) for studies to start from.
        threshold: "otsu", or the grey value above which the next phase begins.
        seed: For noisy simulators.
    """

    def job() -> Labels:
        simulator, ndim = _simulator_of(study)
        if "source" in simulator.outputs:
            raise InputError("a property is named 'source', like the column of files; rename it")
        paths: list[Location] = []
        if isinstance(images, np.ndarray):
            named = _from_array(images, ndim)
        else:
            paths = [images] if isinstance(images, str | os.PathLike) else list(images)
            named = _from_files(paths, ndim, getattr(simulator, "phases", None), threshold)
        if out is None:
            return label_images(simulator, named, seed)
        path = prepare_output(out, (*label_table.SUFFIXES, *label_set.SUFFIXES), inputs=paths)
        if path.suffix.lower() in label_set.SUFFIXES:
            return label_into_set(simulator, list(named), seed, path)
        labels = label_images(simulator, named, seed)
        labels.write(path)
        return labels

    return on_root(job)  # type: ignore[return-value]


def _simulator_of(study: Any) -> tuple[Any, int]:
    if isinstance(study, str | os.PathLike):
        (file := read_study(study)).require("physics")
        return file.simulator, file.ndim
    if hasattr(study, "process"):
        return study.simulator, len(study.forward_model().shape)
    if not hasattr(study, "outputs"):
        raise InputError(f"{study!r:.80} is no study or simulator; see FunctionSimulator")
    return study, getattr(study, "ndim", 2)


def _from_array(images: np.ndarray, ndim: int) -> Iterator[Named]:
    stack = images[None] if images.ndim == ndim else images
    if stack.ndim != ndim + 1 or not stack.size or stack.dtype.kind not in "buif":
        raise InputError(f"the array has shape {images.shape}; give {ndim}-D images of numbers")
    for index, image in enumerate(stack):
        if not (image.min() >= 0 and image.max() < 256 and np.array_equal(image, image // 1)):
            raise InputError(f"image {index} must hold phase numbers: 0, 1 and so on")
        yield f"array[{index}]", image.astype(np.uint8)


def _from_files(
    paths: list[Any], ndim: int, phases: int | None, threshold: Threshold
) -> Iterator[Named]:
    def file_of(micrograph: Micrograph) -> str:
        stem, _, index = micrograph.source.rpartition("[")
        return stem if index.endswith("]") else micrograph.source

    if not paths:
        raise InputError("there are no images; name at least one file or folder")
    for path in paths:
        if not Path(path).exists():
            raise InputError(f"{path} does not exist; check the path")
    micrographs = read_images(paths, ndim=ndim, phases=phases, threshold=threshold)
    for _, stack in itertools.groupby(micrographs, file_of):
        for index, micrograph in enumerate(stack):
            if index == 0:  # a stack shares one legend
                logger.info("%s", micrograph.describe())
            yield micrograph.source, micrograph.image
