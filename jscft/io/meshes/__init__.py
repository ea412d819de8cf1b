"""Reading a surface from a mesh file."""

from jscft.io.meshes.reading import describe, read_mesh

__all__ = ["describe", "read_mesh"]
