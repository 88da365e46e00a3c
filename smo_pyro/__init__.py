"""Find the process parameters that make a random material's wanted properties most likely."""

import lazy_loader

# The names in __init__.pyi load on first use, so that labelling and MPI workers never import torch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
