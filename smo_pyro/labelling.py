"""Label images, or draw and label a whole set. Only drawing imports torch, on rank 0."""

import hashlib
import itertools
import logging
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from smo_pyro import label_table
from smo_pyro.errors import InputError, RunError
from smo_pyro.files import Location, prepare_output
from smo_pyro.images import Micrograph, read_images
from smo_pyro.images.levels import Threshold
from smo_pyro.images.read import Paths
from smo_pyro.label_table import Labels
from smo_pyro.limits import check_count
from smo_pyro.physics import label_set
from smo_pyro.physics.parallel import label_stream, on_root, worker_count
from smo_pyro.physics.parallel.stream import progress_bar
from smo_pyro.study import read_study

logger = logging.getLogger(__name__)

CELLS_READ_AT_ONCE = 2**24
CELLS_DRAWN_AT_ONCE = 2**28
MOST_DRAWN_AT_ONCE = 2048

type Named = tuple[str, np.ndarray]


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
            return _solved(simulator, named, seed)
        path = prepare_output(out, (*label_table.SUFFIXES, *label_set.SUFFIXES), inputs=paths)
        if path.suffix.lower() in label_set.SUFFIXES:
            return _stored(simulator, list(named), seed, path)
        labels = _solved(simulator, named, seed)
        labels.write(path)
        return labels

    return on_root(job)  # type: ignore[return-value]


def make_label_set(
    study: Any, n: int, out: Location, *, seed: int = 0, fixed_phi: bool = False
) -> Path:
    """Draw `n` microstructures from a study's process, and label them into `out` (.nc, .h5).

    They are spread over `phi` like the first round of a run, or drawn at the starting `phi`.
    The same call resumes. Under mpiexec, ranks other than 0 return None.
    """

    def job() -> Path:
        if not isinstance(n, int | np.integer) or n < 1:
            raise InputError(f"n must be a whole number, at least 1, not {n!r}")
        check_count(n)
        path, loaded = prepare_output(out, label_set.SUFFIXES), study
        if isinstance(study, str | os.PathLike):
            (file := read_study(study)).require("process", "physics")
            loaded = file.build(only_to_draw=True)
        _draw_and_store(loaded, int(n), path, seed, fixed_phi)
        return path

    return on_root(job)  # type: ignore[return-value]


def _simulator_of(study: Any) -> tuple[Any, int]:
    if isinstance(study, str | os.PathLike):
        (file := read_study(study)).require("physics")
        return file.simulator, file.ndim
    if hasattr(study, "process"):
        return study.simulator, len(study.chain().shape)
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


def _blocks(named: Iterable[Named]) -> Iterator[list[Named]]:
    """Enough images to keep every worker busy, and no more in memory."""
    block, cells, fewest = [], 0, 4 * worker_count()
    for item in named:
        block.append(item)
        cells += item[1].size
        if cells >= CELLS_READ_AT_ONCE and len(block) >= fewest:
            yield block
            block, cells = [], 0
    if block:
        yield block


def _seed_stream(seed: int) -> np.random.Generator:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}")
    return np.random.default_rng(seed)


def _solved(simulator: Any, named: Iterable[Named], seed: int) -> Labels:
    sources: list[str] = []
    errors: dict[int, str] = {}
    tables, generator = [], _seed_stream(seed)
    with progress_bar(0) as bar:
        for block in _blocks(named):
            bar.total += len(block)
            seeds = np.array([generator.integers(2**31 - 1) for _ in block])
            values = np.empty((len(block), len(simulator.outputs)))
            for shape in dict.fromkeys(image.shape for _, image in block):
                rows = np.flatnonzero([image.shape == shape for _, image in block])
                stack = np.stack([block[row][1] for row in rows])
                with closing(label_stream(simulator, stack, seeds[rows])) as stream:
                    for chunk in stream:
                        values[rows[chunk.indices]] = chunk.values
                        errors |= {len(sources) + int(rows[i]): e for i, e in chunk.errors.items()}
                        bar.update(len(chunk.indices))
            sources += [source for source, _ in block]
            tables.append(values)
    if len(errors) == len(sources):
        raise RunError("no solve succeeded")
    return Labels(tuple(sources), tuple(simulator.outputs), np.concatenate(tables), errors)


def _stored(simulator: Any, named: list[Named], seed: int, path: Path) -> Labels:
    sources, arrays = zip(*named, strict=True)
    if len(shapes := sorted({image.shape for image in arrays})) > 1:
        raise InputError(f"the images have shapes {shapes}; a label set holds one shape")
    images, generator = np.stack(arrays), _seed_stream(seed)
    seeds = np.array([generator.integers(2**31 - 1) for _ in sources])
    origin = {"seed": int(seed), "images": hashlib.sha256(images.data).hexdigest()[:16]}
    with (
        label_set.open_label_set(path, simulator, images.shape, origin) as writer,
        progress_bar(len(images)) as bar,
    ):
        writer.fill(0, images, seeds, bar.update)
    return Labels(sources, tuple(simulator.outputs), *label_set.read_table(path, simulator))


def _draw_and_store(study: Any, n: int, path: Path, seed: int, fixed_phi: bool) -> None:
    from smo_pyro.design.fingerprint import describe
    from smo_pyro.design.proposal import initial_batch
    from smo_pyro.design.seeding import checked_seed, label_seeds, seeded

    chain = study.chain()
    check_count(n, chain.shape)
    origin = {"seed": checked_seed(seed), "fixed_phi": fixed_phi}
    origin |= {"process": describe(study.process), "model": describe(study.model)}
    most = max(1, min(MOST_DRAWN_AT_ONCE, CELLS_DRAWN_AT_ONCE // math.prod(chain.shape)))
    with (
        label_set.open_label_set(path, study.simulator, (n, *chain.shape), origin) as writer,
        progress_bar(n) as bar,
    ):
        for start in range(0, n, most):
            size = min(most, n - start)
            with seeded(seed, "label set", start):
                if fixed_phi:
                    images = chain.draw(chain.initial, size).microstructures
                else:
                    images = initial_batch(chain, size)["microstructures"]
                seeds = label_seeds(size)
            writer.fill(start, np.asarray(images), seeds, bar.update)
