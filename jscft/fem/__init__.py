"""Isoparametric Lagrange elements, their operators and the sparse direct solver."""
