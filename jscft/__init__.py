"""Differentiable self-consistent field theory of block copolymers on curved surfaces.

Importing jscft switches JAX to 64-bit floats for the whole process.
"""

import jax

jax.config.update("jax_enable_x64", True)
