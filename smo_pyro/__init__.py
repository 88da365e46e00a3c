"""Find the process parameters that make a random material's wanted properties most likely."""

import lazy_loader

from smo_pyro.support.platforms import check_platform as _check_platform

# The names in __init__.pyi load on first use, so that labelling and MPI workers never import torch.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name in __all__:
        _check_platform()
    return _load(name)
