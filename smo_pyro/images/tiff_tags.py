"""What ImageJ, OME and electron microscopes note in a TIFF: pixel sizes and data bars."""

import logging
import re
from xml.etree import ElementTree

from tifffile import RESUNIT, TiffFile, TiffPage

from smo_pyro.images.spacing import Spacing, from_dpi, spacing_of

log = logging.getLogger(__name__)

_FEI, _ZEISS, _TESCAN = 34682, 34118, 50431
_PER_INCH = {
    RESUNIT.INCH: 1,
    RESUNIT.CENTIMETER: 2.54,
    RESUNIT.MILLIMETER: 25.4,
    RESUNIT.MICROMETER: 25400,
}


def data_bar(page: TiffPage) -> int:
    """How many rows at the bottom hold the microscope's caption."""
    rows = int(_tescan(page).get("ImageStripSize", 0))
    scanned = _fei(page, "Image")
    if scanned.get("ResolutionX") == page.imagewidth and "ResolutionY" in scanned:
        rows = page.imagelength - int(scanned["ResolutionY"])
    return rows if 0 < rows < page.imagelength / 2 else 0


def pixel_spacing(tiff: TiffFile, page: TiffPage, series: int) -> Spacing | None:
    if tiff.is_ome and (spacing := _ome(tiff.ome_metadata or "", series)):
        return spacing
    # ImageJ comes before the microscopes, since it keeps their tags when it rescales.
    return _imagej(tiff, page) or _microscope(page) or _resolution(page)


def _ome(text: str, series: int) -> Spacing | None:
    try:
        images = ElementTree.fromstring(text).findall("{*}Image/{*}Pixels")
    except ElementTree.ParseError:
        return None
    pixels = images[min(series, len(images) - 1)].attrib if images else {}
    sizes = [float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "XYZ"]
    return spacing_of(sizes, [pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "XYZ"])


def _imagej(tiff: TiffFile, page: TiffPage) -> Spacing | None:
    notes = tiff.imagej_metadata or {}
    unit = str(notes.get("unit", ""))
    if not (unit or "spacing" in notes) or 0 in page.resolution:
        return None
    if unit == "inch" and from_dpi(*page.resolution) is None:
        return None
    units = [unit, str(notes.get("yunit", unit)), str(notes.get("zunit", unit))]
    depth = float(notes.get("spacing", 0))
    # ImageJ leaves out a depth of exactly 1. Inches come from a picture's dpi, which has no depth.
    if "spacing" not in notes and notes.get("slices", 1) > 1 and unit != "inch":
        depth = 1
        log.info("%s names no depth, which to ImageJ means 1 %s", tiff.filename, units[2])
    return spacing_of([*(1 / count for count in page.resolution), depth], units)


def _microscope(page: TiffPage) -> Spacing | None:
    if "PixelWidth" in (scan := _fei(page, "Scan")):
        return spacing_of([scan["PixelWidth"], scan.get("PixelHeight", scan["PixelWidth"])], "m")
    if "PixelSizeX" in (notes := _tescan(page)):
        return spacing_of([notes["PixelSizeX"], notes.get("PixelSizeY", notes["PixelSizeX"])], "m")
    match page.tags.valueof(_ZEISS):
        case {"ap_image_pixel_size": (_, float() | int() as size, str(unit))}:
            return spacing_of([size, size], unit)
    return None


def _resolution(page: TiffPage) -> Spacing | None:
    x, y = page.resolution
    if page.resolutionunit in _PER_INCH:
        factor = _PER_INCH[RESUNIT(page.resolutionunit)]
        return from_dpi(x * factor, y * factor)
    return spacing_of([max(x, y) / x, max(x, y) / y]) if x and y else None  # only their ratio


def _fei(page: TiffPage, section: str) -> dict[str, float]:
    sections = page.tags.valueof(_FEI)
    notes = sections.get(section, {}) if isinstance(sections, dict) else {}
    return {key: value for key, value in notes.items() if isinstance(value, int | float)}


def _tescan(page: TiffPage) -> dict[str, float]:
    notes = page.tags.valueof(_TESCAN)
    if not isinstance(notes, bytes):
        return {}
    found = re.findall(rb"(ImageStripSize|PixelSize[XY])=(\d+\.?\d*(?:[eE][-+]?\d+)?)", notes)
    return {key.decode(): float(value) for key, value in found}
