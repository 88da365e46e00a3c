"""Effective tensors: their load cases, the names of their entries, symmetries and bounds.

A tensor is a symmetric (loads, loads) matrix. Its entries are the upper triangle, row by row.
Between two faces, each load is a problem of its own, and only the diagonal exists.
"""

from itertools import product

import numpy as np

from smo_pyro.physics.linear_problem import LinearProblem, loaded_axes

VOIGT_ORDER = {2: ("11", "22", "12"), 3: ("11", "22", "33", "23", "13", "12")}


def load_cases(problem: LinearProblem, ndim: int) -> dict[str, np.ndarray]:
    """Each load's name and its mean gradient (components, ndim), with x first."""
    axes, loaded = np.eye(ndim), loaded_axes(problem, ndim)
    if problem.unknown == "vector":
        dyads = {
            ij: np.outer(axes[int(ij[0]) - 1], axes[int(ij[1]) - 1])
            for ij in VOIGT_ORDER[ndim]
            if all(int(index) - 1 in loaded for index in ij)
        }
        return {name: (dyad + dyad.T) / 2 for name, dyad in dyads.items()}
    fields = ("",) if problem.unknown == "scalar" else problem.unknown
    return {
        f"{name}{axis + 1}": np.outer(component, axes[axis])
        for name, component in zip(fields, np.eye(len(fields)), strict=True)
        for axis in loaded
    }


def entry_positions(problem: LinearProblem, ndim: int) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of each entry."""
    loads = len(load_cases(problem, ndim))
    if problem.boundary == "faces":
        return np.arange(loads), np.arange(loads)
    rows, columns = np.triu_indices(loads)
    return rows, columns


def entry_spellings(problem: LinearProblem, ndim: int) -> dict[str, set[str]]:
    """Each entry's name, in order, with all the names that symmetry makes equal to it."""

    def spellings(load: str) -> set[str]:
        return {load, load[::-1]} if problem.unknown == "vector" else {load}

    names = list(load_cases(problem, ndim))
    pairs = [(names[a], names[b]) for a, b in zip(*entry_positions(problem, ndim), strict=True)]
    return {
        problem.symbol + row + column: {
            problem.symbol + name
            for a, b in product(spellings(row), spellings(column))
            for name in (a + b, b + a)
        }
        for row, column in pairs
    }


def transform_entries(
    problem: LinearProblem, entries: np.ndarray, axes: tuple[int, ...], flips: tuple[bool, ...]
) -> np.ndarray | None:
    """The entries (N, E) of images that were transposed by `axes`, then mirrored by `flips`.

    None if that takes a direction which was not solved.
    """
    ndim = len(axes)
    turn = (np.where(flips, -1.0, 1.0)[:, None] * np.eye(ndim)[list(axes)])[::-1, ::-1]
    loads = np.array(list(load_cases(problem, ndim).values()))
    pulled_back = (turn.T @ loads if problem.unknown == "vector" else loads) @ turn
    # Each load of the new image is plus or minus one load of the old.
    overlap = np.einsum("acd,bcd->ab", pulled_back, loads)
    if not overlap.any(axis=1).all():
        return None
    source, sign = np.abs(overlap).argmax(axis=1), np.sign(overlap.sum(axis=1))
    rows, columns = entry_positions(problem, ndim)
    position = np.empty((len(loads), len(loads)), dtype=int)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return entries[:, position[source[rows], source[columns]]] * (sign[rows] * sign[columns])


def entry_bounds(phase_tensors: np.ndarray, fractions: np.ndarray) -> list[tuple[float, float]]:
    """The range of each entry over all tensors between the Reuss and the Voigt average.

    `phase_tensors` is (phases, loads, loads), and the result covers the upper triangle.
    """
    voigt = np.tensordot(fractions, phase_tensors, 1)
    reuss = np.linalg.inv(np.tensordot(fractions, np.linalg.inv(phase_tensors), 1))
    gap = np.sqrt(np.maximum(np.diag(voigt - reuss), 0))
    low, high = (voigt + reuss - np.outer(gap, gap)) / 2, (voigt + reuss + np.outer(gap, gap)) / 2
    np.fill_diagonal(low, np.minimum(np.diag(reuss), np.diag(voigt)))  # free of cancellation
    np.fill_diagonal(high, np.diag(voigt))
    upper = np.triu_indices(len(voigt))
    return list(zip(low[upper].tolist(), high[upper].tolist(), strict=True))
