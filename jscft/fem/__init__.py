"""Isoparametric Lagrange elements and their operators."""
