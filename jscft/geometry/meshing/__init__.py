"""From a surface to triangles of a good size and shape."""
