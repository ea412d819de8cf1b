"""What is on the surface: a mixture of species, or its simplest case, the diblock."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jscft.core.arrays import as_floats, is_traced
from jscft.core.errors import InputError
from jscft.core.limits import require_positive
from jscft.core.reprs import as_call, shown
from jscft.core.types import AnyArray, Scalar
from jscft.theory.species import Chain, Solvent

MAX_MONOMERS = 32
MAX_SPECIES = 100
_SHOWN = 6  # species, or values of χN


class Mixture(eqx.Module):
    """Chains and solvents, incompressible together.

    All its numbers may be traced, and their values are then not checked.

    Args:
        chains: At least one.
        chi_n: χN for pairs of monomers, named like "A-B" or ("A", "B"); 0 for any other pair.
            N is that of the reference chain.
        solvents: Any point solvents.
        segment_lengths: b for some monomers, relative to the reference chain's; 1 for the others.

    Attributes:
        monomers: Their names in alphabetical order, which is that of the densities' rows.
        chains: As a tuple.
        solvents: As a tuple.
        chi_n: The symmetric matrix, of shape (monomers, monomers).
        segment_lengths: Of shape (monomers,).

    Raises:
        InputError: If the closed species' fractions do not sum to 1 (or to less, beside an open
            one), a name is unknown, or there are over 100 species or 32 monomers.

    Example:
        >>> diblock = js.Chain([("A", 0.3), ("B", 0.7)], phi=0.8)
        >>> blend = js.Mixture([diblock, js.Chain([("A", 0.5)], phi=0.2)], {"A-B": 20})
        >>> blend.monomers, len(blend.species)
        (('A', 'B'), 2)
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
        species: list[Chain | Solvent] = [*chains, *solvents]
        names = tuple(sorted({name for one in species for name in one.monomers}))
        if not chains or len(species) > MAX_SPECIES or len(names) > MAX_MONOMERS:
            raise InputError(
                f"A mixture needs a chain, and may hold at most {MAX_SPECIES} species "
                f"and {MAX_MONOMERS} monomers."
            )
        _require_whole([one.phi for one in species])
        self.monomers = names
        self.chains = tuple(chains)
        self.solvents = tuple(solvents)
        self.chi_n = _chi_matrix(names, chi_n)
        self.segment_lengths = _segment_lengths(names, segment_lengths or {})

    @property
    def mixture(self) -> "Mixture":
        """Itself, so that it can be read like a `Diblock`."""
        return self

    @property
    def species(self) -> tuple[Chain | Solvent, ...]:
        """The chains, then the solvents."""
        return (*self.chains, *self.solvents)

    @property
    def index_of_a(self) -> int:
        """The monomer that patterns are made of: A, or the first if there is none."""
        return index_of_a(self.monomers)

    @property
    def is_closed(self) -> bool:
        """Whether every fraction is fixed, which leaves the constant in ω₊ free."""
        return all(one.mu is None for one in self.species)

    def with_chi_scaled(self, factor: float) -> "Mixture":
        """The same molecules, with every χN multiplied by `factor`."""
        return eqx.tree_at(lambda one: one.chi_n, self, self.chi_n * factor)

    def __repr__(self) -> str:
        pairs = [
            f"'{self.monomers[i]}-{self.monomers[j]}': {shown(self.chi_n[..., i, j])}"
            for i, j in combinations(range(len(self.monomers)), 2)
        ]
        parts = [f"[{_listed(self.chains)}]", f"chi_n={{{_listed(pairs)}}}"]
        if self.solvents:
            parts.append(f"solvents=[{_listed(self.solvents)}]")
        if is_traced(self.segment_lengths) or np.any(np.asarray(self.segment_lengths) != 1):
            lengths = [
                f"{name!r}: {shown(self.segment_lengths[..., i])}"
                for i, name in enumerate(self.monomers)
            ]
            parts.append(f"segment_lengths={{{_listed(lengths)}}}")
        return as_call(self, *parts)


class Diblock(eqx.Module):
    """A melt of AB diblock copolymers, with equal segment lengths.

    Both numbers may be traced, and their values are then not checked.

    Args:
        chi_n: χN, the repulsion of A and B; positive.
        f: The fraction of each chain that is A, between 0 and 1.

    Raises:
        InputError: If either is out of range.

    Example:
        >>> js.Diblock(chi_n=25, f=0.2)
        Diblock(chi_n=25, f=0.2)
    """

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
        """The same melt as a `Mixture` of one chain."""
        chain = Chain([("A", self.f), ("B", 1 - self.f)])
        return Mixture([chain], {"A-B": self.chi_n})

    def with_chi_scaled(self, factor: float) -> "Diblock":
        """The same chains, with χN multiplied by `factor`."""
        return Diblock(self.chi_n * factor, self.f)

    def __repr__(self) -> str:
        return as_call(self, chi_n=self.chi_n, f=self.f)


Polymer = Diblock | Mixture


def index_of_a(monomers: Sequence[str]) -> int:
    """The monomer that patterns are made of: A, or the first if there is none."""
    return list(monomers).index("A") if "A" in monomers else 0


def _listed(items: Sequence[Any]) -> str:
    rest = [f"{len(items) - _SHOWN} more"] if len(items) > _SHOWN else []
    return ", ".join([*map(str, items[:_SHOWN]), *rest])


def _require_known(name: str, names: tuple[str, ...], what: str) -> None:
    if name not in names:
        raise InputError(
            f"{what} is given for the unknown monomer {name!r}. "
            f"The species hold {', '.join(names)}."
        )


def _require_whole(fractions: list[Scalar | None]) -> None:
    """The closed species must fill the surface, unless open ones can take the rest."""
    closed = [phi for phi in fractions if phi is not None]
    if is_traced(closed):
        return
    total = float(np.sum(closed))
    has_open = len(closed) < len(fractions)
    if not has_open and abs(total - 1) > 1e-9:
        raise InputError(f"The species' fractions phi sum to {total:.10g}; they must sum to 1.")
    if has_open and total >= 1:
        raise InputError(
            f"The closed species' fractions phi sum to {total:.10g}; leave room for the open ones."
        )


def _segment_lengths(
    names: tuple[str, ...], given: Mapping[str, Any]
) -> Float[AnyArray, " monomers"]:
    for name, length in given.items():
        _require_known(name, names, "A segment length")
        if not is_traced(length):
            require_positive(f"The segment length of {name}", float(length))
    return as_floats([given.get(name, 1.0) for name in names])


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

    def row(name: str) -> list:
        return [values.get(frozenset((name, other)), 0.0) for other in names]

    return as_floats([row(name) for name in names])
