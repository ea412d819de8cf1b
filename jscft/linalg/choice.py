"""The solver that a space gets unless it is given one."""

from jscft.linalg.batched import BatchedSolver
from jscft.linalg.native import library
from jscft.linalg.native.solver import NativeSolver
from jscft.linalg.solver import LinearSolver


def default_solver() -> type[LinearSolver]:
    """The C++ kernels on a CPU, if they can be built. Otherwise the solver in plain JAX."""
    return NativeSolver if library.is_available() else BatchedSolver
