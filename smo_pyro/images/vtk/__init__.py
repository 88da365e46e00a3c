"""VTK's files of even grids. VTK itself is far too large to depend on for them."""
