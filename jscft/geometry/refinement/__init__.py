"""Red-green refinement and coarsening."""
