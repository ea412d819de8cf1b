"""Chains and mixtures, and the map from fields to Q, densities and H. Pure JAX."""
