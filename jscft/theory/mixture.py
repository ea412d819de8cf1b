"""What is on the surface: a mixture of species and their interactions, or its simplest case, the diblock."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.core.arrays import as_floats, is_traced
from jscft.core.errors import InputError
from jscft.core.limits import require_positive
from jscft.core.types import AnyArray, Scalar
from jscft.theory.species import Chain, Solvent

MAX_MONOMERS = 32
MAX_SPECIES = 100


class Mixture(eqx.Module):
    """Chains and solvents, incompressible together.

    `chi_n` maps pairs such as "A-B" or ("A", "B") to χN, 0 by default. `segment_lengths` are relative to the
    reference chain's, 1 by default. Monomers are ordered by name; species are the chains, then the solvents.
    """

    monomers: tuple[str, ...] = eqx.field(static=True)
    chains: tuple[Chain, ...]
    solvents: tuple[Solvent, ...]
    chi_n: Float[AnyArray, "monomers monomers"]
    segment_lengths: Float[AnyArray, " monomers"]

    def __init__(
        self,
        chains: Sequence[Chain],
        chi_n: Mapping[Any, Any],
        solvents: Sequence[Solvent] = (),
        segment_lengths: Mapping[str, Any] | None = None,
    ) -> None:
        self.chains, self.solvents = tuple(chains), tuple(solvents)
        species: list[Chain | Solvent] = [*chains, *solvents]
        names = self.monomers = tuple(sorted(set().union(*(one.monomers for one in species))))
        if not chains or len(species) > MAX_SPECIES or len(names) > MAX_MONOMERS:
            raise InputError(
                f"A mixture needs a chain, and may hold at most {MAX_SPECIES} species and {MAX_MONOMERS} monomers."
            )
        _require_whole([one.phi for one in species])
        self.chi_n = _chi_matrix(names, chi_n)
        for name, length in (segment_lengths or {}).items():
            _require_known(name, names, "A segment length")
            if not is_traced(length):
                require_positive(f"The segment length of {name}", float(length))
        self.segment_lengths = as_floats([(segment_lengths or {}).get(name, 1.0) for name in names])

    @property
    def mixture(self) -> "Mixture":
        return self

    @property
    def species(self) -> tuple[Chain | Solvent, ...]:
        return (*self.chains, *self.solvents)

    @property
    def index_of_a(self) -> int:
        """The monomer that patterns are made of: A, or the first if there is none."""
        return self.monomers.index("A") if "A" in self.monomers else 0

    @property
    def is_closed(self) -> bool:
        """Whether every fraction is fixed, which leaves the constant in ω₊ free."""
        return all(one.mu is None for one in self.species)

    def with_chi_scaled(self, factor: float) -> "Mixture":
        return eqx.tree_at(lambda one: one.chi_n, self, self.chi_n * factor)


class Diblock(eqx.Module):
    """A melt of AB diblocks: A is the fraction `f` of each chain, and repels B by `chi_n`."""

    chi_n: Scalar = eqx.field(converter=as_floats)
    f: Scalar = eqx.field(converter=as_floats)

    def __check_init__(self) -> None:
        if not is_traced(self.chi_n):
            require_positive("chi_n", float(self.chi_n))
        if not is_traced(self.f) and not 0 < self.f < 1:
            raise InputError(
                f"f is the fraction of A in a chain and must lie between 0 and 1, not {self.f:g}."
            )

    @property
    def mixture(self) -> Mixture:
        return Mixture([Chain([("A", self.f), ("B", 1 - self.f)])], {"A-B": self.chi_n})

    def with_chi_scaled(self, factor: float) -> "Diblock":
        return Diblock(self.chi_n * factor, self.f)


Polymer = Diblock | Mixture


def _require_known(name: str, names: tuple[str, ...], what: str) -> None:
    if name not in names:
        raise InputError(
            f"{what} is given for the unknown monomer {name!r}. The species hold {', '.join(names)}."
        )


def _require_whole(fractions: list[Scalar | None]) -> None:
    closed = [phi for phi in fractions if phi is not None]
    if is_traced(closed):
        return
    total = float(np.sum(closed))
    if len(closed) == len(fractions) and abs(total - 1) > 1e-9:
        raise InputError(f"The species' fractions phi sum to {total:.10g}; they must sum to 1.")
    if len(closed) < len(fractions) and total >= 1:
        raise InputError(
            f"The closed species' fractions phi sum to {total:.10g}; leave room for the open ones."
        )


def _chi_matrix(
    names: tuple[str, ...], chi_n: Mapping[Any, Any]
) -> Float[AnyArray, "monomers monomers"]:
    values: dict[frozenset[str], Any] = {}
    for key, value in chi_n.items():
        pair = [name.strip() for name in (key.split("-") if isinstance(key, str) else key)]
        if len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(
                f"chi_n is given for {key!r}; name two different monomers, as in 'A-B'."
            )
        for name in pair:
            _require_known(name, names, "chi_n")
        if frozenset(pair) in values:
            raise InputError(f"chi_n is given twice for {pair[0]} and {pair[1]}; keep one.")
        if not is_traced(value) and not np.isfinite(value):
            raise InputError(f"chi_n for {key!r} must be finite, not {value}.")
        values[frozenset(pair)] = value
    return as_floats(
        [[values.get(frozenset((row, column)), 0.0) for column in names] for row in names]
    )
