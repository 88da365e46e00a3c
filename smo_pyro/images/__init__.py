"""Microstructures in files: pictures, arrays and text, as phase numbers. Imports no torch."""

from smo_pyro.images.micrograph import Micrograph
from smo_pyro.images.read import read_images
from smo_pyro.images.write import check_writable, write_images

__all__ = ["Micrograph", "check_writable", "read_images", "write_images"]
