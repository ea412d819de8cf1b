"""Surfaces, triangle meshes, meshing and refinement. Only a surface's `carry` runs under jit."""
