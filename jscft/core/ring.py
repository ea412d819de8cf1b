"""A ring buffer of fixed shape, for the histories that an iteration keeps under jit."""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from jscft.core.types import AnyArray, Count

Entry = TypeVar("Entry")


class Ring(NamedTuple, Generic[Entry]):
    """The latest entries of a sequence. An entry is any pytree of real arrays.

    A change writes one slot and never selects between two rings, so XLA makes it in place.

    Attributes:
        slots: One entry whose arrays all have a further first axis, over the slots.
        pushed: How many entries have been pushed, including those since overwritten.
    """

    slots: Entry
    pushed: Count

    @staticmethod
    def empty(capacity: int, like: Any) -> "Ring[Any]":
        """A ring of zeros, with room for `capacity` entries of the shapes in `like`."""
        slots = jax.tree.map(lambda part: jnp.zeros((capacity, *np.shape(part))), like)
        return Ring(slots, jnp.zeros((), int))

    @property
    def capacity(self) -> int:
        """The number of slots."""
        return len(jax.tree.leaves(self.slots)[0])

    @property
    def next_slot(self) -> Count:
        """Where the next entry goes. In a full ring that is the oldest entry's slot."""
        return self.pushed % self.capacity

    def slot_of(self, age: Count) -> Count:
        """Where an entry lies. The newest has the age 0."""
        return (self.pushed - 1 - age) % self.capacity

    def at(self, slot: Count) -> Entry:
        """The entry in a slot."""
        return jax.tree.map(lambda rows: rows[slot], self.slots)

    def push(self, entry: Entry, keep: Bool[AnyArray, ""] | bool = True) -> "Ring[Entry]":
        """The ring with one more entry.

        Without `keep` the entry is still written to `next_slot`, but it is not counted, and the
        next one replaces it. A full ring then loses its oldest entry.
        """
        slot = self.next_slot
        slots = jax.tree.map(lambda rows, row: rows.at[slot].set(row), self.slots, entry)
        return Ring(slots, self.pushed + keep)

    def cleared_if(self, condition: Bool[AnyArray, ""]) -> "Ring[Entry]":
        """A ring that counts as empty if the condition holds. The slots are not zeroed."""
        return Ring(self.slots, jnp.where(condition, 0, self.pushed))

    def latest(self, most: int) -> Iterator[Entry]:
        """In NumPy, outside jit: up to `most` of the newest entries, oldest first."""
        ring = jax.tree.map(np.asarray, self)
        for age in reversed(np.arange(min(most, ring.capacity, ring.pushed))):
            yield ring.at(ring.slot_of(age))

    def refilled(self, entries: Iterable[Entry]) -> "Ring[Entry]":
        """Outside jit, and without compiling: a ring of this size with these entries alone."""
        slots = jax.tree.map(lambda rows: np.zeros(rows.shape), self.slots)
        pushed = 0
        for entry in entries:
            for rows, row in zip(jax.tree.leaves(slots), jax.tree.leaves(entry), strict=True):
                rows[pushed % self.capacity] = row
            pushed += 1
        return jax.device_put(Ring(slots, np.int64(pushed)))
