"""Starts, field updates, the iteration, stability and implicit derivatives."""
