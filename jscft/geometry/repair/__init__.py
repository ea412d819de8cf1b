"""From a soup of polygons to a manifold triangle mesh."""
