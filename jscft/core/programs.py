"""jscft's own compiled programs, which it can drop without touching those of the user."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# An update is hundreds of small kernels, and each mesh compiles it anew. The first two options halve that time.
# The third halves the time that it runs, since XLA's library is slow at sums over a few components.
_QUICK: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
}

_jitted: list[Any] = []


def compiled(function: Function) -> Function:
    """`jax.jit` for positional arguments, in which every leaf that is not an array is static."""
    return _register(function, quickly=False, in_place=False)


def compiled_quickly(function: Function) -> Function:
    """The same, for a function whose compilation takes longer than all its runs."""
    return _register(function, quickly=True, in_place=False)


def compiled_in_place(function: Function) -> Function:
    """Like `compiled_quickly`, for a function that may destroy its last argument to make its result."""
    return _register(function, quickly=True, in_place=True)


def forget_programs() -> None:
    """Free the programs made so far. Each mesh has its own, so a long series of meshes would fill the memory."""
    for jitted in _jitted:
        jitted.clear_cache()


def is_staged() -> bool:
    """Whether the caller is being traced for jit, where even constants give tracers."""
    return isinstance(jax.device_put(0) + 0, jax.core.Tracer)


def _register(function: Function, quickly: bool, in_place: bool) -> Function:
    def traced(static: tuple[Any, tuple], first: tuple, last: Any) -> Any:
        return function(*eqx.combine((*first, last), jax.tree.unflatten(*static)))

    traced.__name__ = function.__name__  # JAX names the program by it

    @cache
    def program(with_options: bool) -> Any:
        options = _quick_options() if with_options else None
        _jitted.append(jax.jit(traced, static_argnums=0, donate_argnums=(2,) * in_place, compiler_options=options))
        return _jitted[-1]

    @wraps(function)
    def call(*arguments: Any) -> Any:
        arrays, others = eqx.partition(arguments, eqx.is_array)
        leaves, structure = jax.tree.flatten(others)
        # Only an outermost program can have options.
        return program(quickly and not is_staged())((structure, tuple(leaves)), arrays[:-1], arrays[-1])

    return cast(Function, call)


@cache
def _quick_options() -> dict[str, Any]:
    """Those that this jaxlib knows, and that the user's XLA_FLAGS leave open."""
    known = {}
    for name, value in _QUICK.items():
        if name in os.environ.get("XLA_FLAGS", ""):
            continue
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(abs).lower(np.zeros(())).compile({name: value})
            known[name] = value
    return known
