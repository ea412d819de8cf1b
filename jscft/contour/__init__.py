"""Sweeps of the modified diffusion equation along a block. Pure JAX."""
