"""A microstructure as cell data, for ParaView, VisIt and DAMASK."""

import base64
import zlib
from typing import IO

import numpy as np

BLOCK = 2**15  # bytes that are compressed together, as VTK does

# DAMASK's solver reads this line by line, and takes only inline base64.
VTI = """\
<?xml version="1.0"?>
<VTKFile type="ImageData" version="0.1" byte_order="LittleEndian" header_type="UInt32" \
compressor="vtkZLibDataCompressor">
  <ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{size!r} {size!r} {size!r}" \
Direction="1 0 0 0 1 0 0 0 1">
    <Piece Extent="{extent}">
      <PointData>
      </PointData>
      <CellData>
        <DataArray type="Int32" Name="material" format="binary">
          {data}
        </DataArray>
      </CellData>
    </Piece>
  </ImageData>
</VTKFile>
"""


def write_legacy(file: IO[bytes], image: np.ndarray, pixel_size: float) -> None:
    corners = [side + 1 for side in image.shape[::-1]] + [1] * (3 - image.ndim)
    header = (
        "# vtk DataFile Version 3.0\nMicrostructure\nBINARY\nDATASET STRUCTURED_POINTS\n"
        f"DIMENSIONS {' '.join(map(str, corners))}\nORIGIN 0 0 0\n"
        f"SPACING {pixel_size:.15g} {pixel_size:.15g} {pixel_size:.15g}\n"
        f"CELL_DATA {image.size}\nSCALARS phase unsigned_char 1\nLOOKUP_TABLE default\n"
    )
    file.write(header.encode() + image.astype(np.uint8).tobytes() + b"\n")


def write_vti(file: IO[bytes], image: np.ndarray, pixel_size: float) -> None:
    """A 2-D image is one cell deep, since DAMASK has only volumes."""
    nz, ny, nx = (1, *image.shape)[-3:]
    data = image.astype("<i4").tobytes()
    blocks = [zlib.compress(data[start : start + BLOCK]) for start in range(0, len(data), BLOCK)]
    header = np.array([len(blocks), BLOCK, len(data) % BLOCK, *map(len, blocks)], "<u4")
    text = base64.b64encode(header.tobytes()) + base64.b64encode(b"".join(blocks))
    extent = f"0 {nx} 0 {ny} 0 {nz}"
    file.write(VTI.format(extent=extent, size=float(pixel_size), data=text.decode()).encode())
