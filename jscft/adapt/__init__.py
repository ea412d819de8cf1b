"""The outer loop: estimate, mark, refine, transfer. Nothing here runs under jit."""
