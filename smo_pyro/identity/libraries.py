"""What counts in an object of an installed library. None of them is imported for this."""

import dataclasses
import hashlib
import inspect
import sys
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import BaseModel

from smo_pyro.identity.places import attributes_of

PYRO_OPTIONS = ("num_particles", "alpha", "pt_optim_constructor", "pt_optim_args")
WRAPPED = ("__wrapped__", "py_func", "pyfunc")  # functools and jax, numba, numpy.vectorize
KNOWN_BY_TEXT = {"decimal", "fractions", "datetime", "re", "array", "operator", "sympy", "pint"}
# The rest of the standard library makes handles: files, locks, loggers, queues and the like.
STANDARD_DATA = {"builtins", "collections", "types", "argparse", "configparser", "string"}
HANDLES = {"tqdm", "rich", "mpi4py", "petsc4py", "dolfinx", "h5py", "matplotlib", "joblib"}
WITH_PRIVATE_DATA = {"scipy", "sklearn"}
KEPT_BITS = {8: 34, 4: 16}  # of a float's mantissa, by its bytes: the last depend on the CPU
ARRAY_PIECE = 2**20


def is_a(value: object, module: str, name: str) -> bool:
    """An object cannot come from a library that was never imported."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def package_of(kind: object) -> str:
    return str(getattr(kind, "__module__", None) or "").partition(".")[0]


def is_handle(value: object) -> bool:
    package = package_of(type(value))
    standard = package in sys.stdlib_module_names and package not in STANDARD_DATA
    return standard or package in HANDLES


def as_array(value: Any) -> np.ndarray | None:
    if is_a(value, "torch", "Tensor"):
        if is_a(value, "torch.nn.parameter", "UninitializedTensorMixin"):
            return np.empty(0)
        tensor = value.detach().cpu().to_dense().resolve_conj()
        return (tensor.float() if "bfloat" in str(tensor.dtype) else tensor).numpy()
    if isinstance(value, np.ndarray | np.generic) or is_a(value, "jax", "Array"):
        return np.asarray(value)
    return None


def array_digest(array: np.ndarray) -> str:
    content = hashlib.sha256(f"{array.dtype.str} {array.shape}".encode())
    bits = KEPT_BITS.get(array.itemsize) if array.dtype.kind == "f" else None
    flat = array.reshape(-1)
    for start in range(0, flat.size, ARRAY_PIECE):
        piece = flat[start : start + ARRAY_PIECE]
        if bits is not None:
            with np.errstate(all="ignore"):
                mantissa, exponent = np.frexp(piece)
                piece = np.ldexp(np.rint(mantissa * 2**bits), exponent - bits)
        content.update(piece.tobytes())
    return content.hexdigest()[:16]


def contents_of(value: Any, trained: bool) -> Mapping[str, object]:
    """Its parts by name. With `trained`, weights that will be trained are left out."""
    attributes, package = attributes_of(value), package_of(type(value))
    if is_a(value, "torch.nn", "Module"):
        return _module_contents(value, attributes, trained)
    for name in WRAPPED:
        if name in attributes:
            return {"function": attributes[name]}
    if isinstance(value, defaultdict) and not isinstance(value.default_factory, type | None):
        return {"default": value.default_factory}
    if package in KNOWN_BY_TEXT:
        return {"text": str(value)}
    if is_handle(value):
        return {}
    if is_a(value, "pyro.infer", "ELBO") or is_a(value, "pyro.optim", "PyroOptim"):
        return {name: attributes[name] for name in PYRO_OPTIONS if name in attributes}
    if is_a(value, "torch.distributions", "Distribution"):
        return _distribution_contents(value, attributes)
    if is_a(value, "scipy.sparse", "sparray") or is_a(value, "scipy.sparse", "spmatrix"):
        table = value.tocoo(copy=True)
        table.sum_duplicates()
        return {"shape": table.shape, "places": table.coords, "data": table.data}
    if package in ("pandas", "xarray") and hasattr(value, "to_dict"):
        return {"table": value.to_dict()}
    if isinstance(value, BaseModel):
        return dict(value)
    if dataclasses.is_dataclass(value):
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    private = package in WITH_PRIVATE_DATA
    return {
        name: part
        for name, part in attributes.items()
        if (private or not name.startswith("_")) and not is_lazy(value, name)
    }


def is_lazy(value: object, name: str) -> bool:
    """Whether this attribute is computed from the others when it is first wanted."""
    found = inspect.getattr_static(type(value), name, None)
    lazy = is_a(found, "torch.distributions.utils", "lazy_property")
    return lazy or isinstance(found, cached_property)


def _distribution_contents(value: Any, attributes: Mapping[str, object]) -> dict[str, object]:
    """Parameters come in several forms, each computed from another when it is wanted."""
    contents = {k: v for k, v in attributes.items() if not is_lazy(value, k)}
    contents = {k: v for k, v in contents.items() if k not in ("_validate_args", "_param")}
    for name in ("probs", "logits"):
        if is_lazy(value, name):
            return contents | {name: getattr(value, name)}
    return contents


def _module_contents(
    module: Any, attributes: Mapping[str, object], trained: bool
) -> dict[str, object]:
    bookkeeping = vars(sys.modules["torch.nn"].Module())
    contents = {
        name: part
        for name, part in attributes.items()
        if name not in bookkeeping and not name.startswith("_pyro_") and not is_lazy(module, name)
    }
    for name, weight in module.named_parameters(recurse=False):
        contents[name] = None if trained and weight.requires_grad else weight
    return contents | dict(module.named_buffers(recurse=False)) | dict(module.named_children())
