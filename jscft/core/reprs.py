"""Short reprs that show values."""

from typing import Any

import numpy as np

from jscft.core.arrays import is_traced


def shown(value: Any) -> str:
    """A number to six digits, a larger array by its shape, and anything else by its repr."""
    if not hasattr(value, "shape"):
        return repr(value)
    if is_traced(value):
        return "<traced>"
    if value.shape:
        return f"<{' × '.join(map(str, value.shape))}>"
    return f"{np.asarray(value).item():.6g}"


def as_call(instance: Any, *positional: str, **keywords: Any) -> str:
    """Like a call of the constructor. Keywords that are `None` are left out."""
    named = [f"{name}={shown(value)}" for name, value in keywords.items() if value is not None]
    return f"{type(instance).__name__}({', '.join([*positional, *named])})"
