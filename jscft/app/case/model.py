"""A whole case, checked, with one message for the first thing wrong in it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from jscft.app.case import tables
from jscft.app.case.sweep_table import SweepTable, with_value
from jscft.app.case.text import require_shallow
from jscft.app.case.values import KeyFault, Table, shown, spelt
from jscft.core.errors import InputError
from jscft.theory.mixture import Diblock, Mixture, Polymer
from jscft.theory.species import Chain, Solvent

_WORDING = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "too_long": "must list {max_length} items",
    "tuple_type": "must be a list in square brackets",
    "dict_type": "must be a table, as in {{ name = value }}",
    "model_type": "must be a table of keys and values",
}


class Case(Table):
    """The tables of a case file, with their defaults filled in and their paths absolute."""

    surface: tables.SurfaceTable
    mesh: tables.MeshTable = Field(default_factory=tables.MeshTable)
    polymer: tables.PolymerTable | None = None
    mixture: tables.MixtureTable | None = None
    initial: tables.InitialTable = Field(default_factory=tables.InitialTable)
    contour: tables.ContourTable = Field(default_factory=tables.ContourTable)
    external: tables.ExternalTable = Field(default_factory=tables.ExternalTable)
    solver: tables.SolverTable = Field(default_factory=tables.SolverTable)
    adapt: tables.AdaptTable | None = None
    sweep: SweepTable | None = None

    def _settle(self) -> None:
        if (self.polymer is None) == (self.mixture is None):
            raise InputError(
                "A case needs one of the tables [polymer] and [mixture], and not both."
            )
        if self.solver.stop == "energy" and (self.adapt or self.solver.optimize_scale):
            raise KeyFault(
                "solver.stop",
                '[adapt] and optimize_scale stop on the residual. Remove stop = "energy".',
            )
        if self.adapt and self.adapt.estimator == "energy":
            # A high degree reaches a tight tolerance on fewer unknowns and fewer meshes. These are not marked as given.
            given = self.mesh.model_dump(exclude_unset=True)
            self.__dict__["mesh"] = self.mesh.model_construct(
                set(given), **{"degree": 6, "size": 0.6, **given}
            )
        monomers = self.build_polymer().mixture.monomers
        if unknown := sorted(set(self.initial.density or ()) - set(monomers)):
            raise KeyFault(
                "initial.density",
                f"names the unknown monomer {unknown[0]!r}. Use {', '.join(monomers)}.",
            )

    def build_polymer(self) -> Polymer:
        if self.polymer is not None:
            return Diblock(self.polymer.chi_n, self.polymer.f)
        assert self.mixture is not None
        chains, solvents = [], []
        for number, chain in enumerate(self.mixture.chains):
            with naming(f"mixture.chains.{number}"):
                chains.append(Chain(_without_none(chain.blocks), chain.phi, chain.mu))
        for number, solvent in enumerate(self.mixture.solvents):
            with naming(f"mixture.solvents.{number}"):
                solvents.append(Solvent(solvent.monomer, solvent.size, solvent.phi, solvent.mu))
        with naming("mixture"):
            return Mixture(chains, self.mixture.chi_n, solvents, self.mixture.segment_length)

    @property
    def residual_tolerance(self) -> float | None:
        """None if [adapt] is to stop on its estimate of the error alone, because no residual was asked for."""
        by_error = self.adapt is not None and self.adapt.estimator == "energy"
        return (
            None
            if by_error and "tolerance" not in self.solver.model_fields_set
            else self.solver.tolerance
        )

    def as_dict(self) -> dict[str, Any]:
        """Every value that applies, in the form that `load_case` takes."""
        return _without_none(self.model_dump(by_alias=True))

    def with_values(self, values: Mapping[str, Any], folder: Path = Path()) -> "Case":
        """The case with other values at dotted keys, such as {"polymer.chi_n": 30}. `None` removes a key."""
        data = _without_none(self.model_dump(by_alias=True, exclude_unset=True))
        for key, value in values.items():
            data = with_value(data, key, value)
        return checked_case(_without_none(data), folder)


def checked_case(data: Mapping[str, Any], folder: Path = Path()) -> Case:
    """Paths in `data` are relative to `folder`."""
    data = dict(data)
    require_shallow(data)
    if name := next(
        (key for key in data if spelt(str(key)) == "sweep" and data[key] is not None), None
    ):
        sweep = _validated(SweepTable, data[name], folder, ("sweep",))
        for key, values in sweep.axes.items():
            if key in ("surface.path", "initial.from"):
                values[:] = [
                    str(folder.absolute() / one) if isinstance(one, str) else one for one in values
                ]
            # A swept key need not be given twice.
            data = with_value(data, key, values[0], replace=False)
        data[name] = sweep
    return _validated(Case, data, folder, ())


@contextmanager
def naming(key: str) -> Iterator[None]:
    """Say which key or file a refusal from further down is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def _validated(table: type[Table], data: Any, folder: Path, place: tuple[str, ...]) -> Any:
    try:
        return table.model_validate(data, context={"folder": folder})
    except ValidationError as errors:
        fault = errors.errors()[0]
    keys, cause = [*place, *fault["loc"]], fault.get("ctx", {}).get("error")
    if cause is not None:
        keys, message = keys + ([cause.key] if isinstance(cause, KeyFault) else []), str(cause)
    elif fault["type"] == "missing":
        message = (
            "is missing. Add it."
            if isinstance(keys[-1], str)
            else "is missing: the list is too short."
        )
    else:
        wording = (
            _WORDING[fault["type"]].format(**fault.get("ctx", {}))
            if fault["type"] in _WORDING
            else fault["msg"]
        )
        message = f"{wording}, not {shown(fault['input'])}."
    key = ".".join(str(part) for part in keys if part != "[key]")
    raise InputError(f"{key}: {message}" if key else message)


def _without_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_without_none(item) for item in value if item is not None]
    return value
