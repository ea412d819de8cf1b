"""Host objects that go along with a pytree, without being part of the programs that take it."""

import secrets
from typing import Any, Generic, TypeVar
from weakref import WeakValueDictionary

import jax
import numpy as np

Value = TypeVar("Value")

_ATTACHED: WeakValueDictionary[int, Any] = WeakValueDictionary()


@jax.tree_util.register_pytree_node_class
class Attachment(Generic[Value]):
    """To JAX this is one integer, by which the object is found again after a transform.

    A static field would do that too, but would compile a program anew for each object.

    Attributes:
        value: The object. It is `None` during a trace, and for a key from another process.
    """

    value: Value | None

    def __init__(self, value: Value | None) -> None:
        self.value = value
        self._key: Any = np.int32(_unused_key())
        if value is not None:
            _ATTACHED[int(self._key)] = value

    def __reduce__(self) -> tuple:
        return Attachment, (self.value,)

    def tree_flatten(self) -> tuple[tuple[Any], None]:
        """The key alone."""
        return (self._key,), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any]) -> "Attachment":
        """With the object that the key stands for."""
        attachment = object.__new__(cls)
        attachment._key = leaves[0]
        attachment.value = _found(leaves[0])
        return attachment


def _unused_key() -> int:
    """Keys are random, so that one which was stored by another process finds nothing here."""
    key = secrets.randbits(31)
    while key in _ATTACHED:
        key = secrets.randbits(31)
    return key


def _found(key: Any) -> Any:
    """The object that a leaf stands for, or `None`.

    JAX also fills pytrees with tracers and placeholders, and vmap stacks their leaves.
    """
    is_array = isinstance(key, np.ndarray | np.generic | jax.Array)
    if not is_array or isinstance(key, jax.core.Tracer) or key.dtype != np.int32:
        return None
    keys = set(np.asarray(key).ravel().tolist())
    return _ATTACHED.get(keys.pop()) if len(keys) == 1 else None
