"""Loops over solves: continuation, the best size of a surface, and adaptation from a cold start."""
