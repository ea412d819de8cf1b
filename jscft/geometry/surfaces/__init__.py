"""The surfaces: shapes, equations and triangles from a file, each with its projection."""
