"""Surfaces, triangle meshes, meshing and refinement. Nothing here runs under jit."""
