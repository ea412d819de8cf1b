"""Differentiable self-consistent field theory of block copolymers on curved surfaces.

Importing jscft switches JAX to 64-bit floats for the whole process.
"""

from jscft import runtime as _runtime

_runtime.configure()
