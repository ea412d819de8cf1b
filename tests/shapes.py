"""A check of the source's shape annotations, on every call that the tests make.

Only calls that return are checked, so that a test may pass a wrong shape and expect a message.
"""

import inspect
from functools import wraps
from typing import Any

import jaxtyping
import pytest

faults = []
_jaxtyped = jaxtyping.jaxtyped


@pytest.fixture(autouse=True)
def shapes_are_as_annotated():
    yield
    found = sorted(set(faults))
    faults.clear()
    assert not found


def checked(function):
    if not inspect.isfunction(function) or inspect.isgeneratorfunction(function):
        return function
    shapes = {name: kind for name, kind in function.__annotations__.items() if _is_shape(kind)}
    if not shapes:
        return function
    names = list(inspect.signature(function).parameters)

    @wraps(function)
    def call(*arguments, **keywords):
        result = function(*arguments, **keywords)
        values = dict(zip(names, arguments, strict=False)) | keywords | {"return": result}
        arrays = {name: values[name] for name in shapes if hasattr(values.get(name), "shape")}
        with _jaxtyped("context"):
            wrong = [name for name, array in arrays.items() if not _fits(array, shapes[name])]
        if wrong:
            found = {name: f"{array.dtype}{list(array.shape)}" for name, array in arrays.items()}
            place = f"{function.__module__}.{function.__qualname__}"
            faults.append(f"{place}: {wrong[0]} is not {shapes[wrong[0]].__name__}, given {found}")
        return result

    return call


def _is_shape(kind):
    return isinstance(kind, type) and issubclass(kind, jaxtyping.AbstractArray)


def _fits(array, kind):
    """In shape alone. Most functions take NumPy's arrays and JAX's alike."""
    return isinstance(array, jaxtyping.Shaped[Any, kind.dim_str])


# This must come before jscft is imported. The hook puts `jaxtyping.jaxtyped` on every function.
jaxtyping.jaxtyped = lambda typechecker: checked
jaxtyping.install_import_hook("jscft", None)
