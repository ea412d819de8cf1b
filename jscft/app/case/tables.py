"""The tables that describe one run."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field

from jscft.app.case.values import (
    NEEDED,
    Flag,
    Formula,
    KeyFault,
    Location,
    Monomer,
    Number,
    Positive,
    Table,
    Whole,
    choice,
    formula,
)
from jscft.core.errors import InputError
from jscft.core.limits import MAX_DEGREE

LEARNING_RATES = {"adam": 0.1, "sgd": 0.3, "lbfgs": 1.0}
NAMED_SHAPES = ("squared", "quartics", "heart", "saddle", "parabolic")
_SHAPES: dict[str, dict[str, Any]] = {
    "sphere": {"radius": NEEDED},
    "ellipsoid": {"radii": NEEDED},
    "torus": {"radii": NEEDED},
    "rectangle": {"lengths": NEEDED},
    "level_set": {"equation": NEEDED, "box": NEEDED},
    "graph": {"z": NEEDED, "radius": None, "box": None},
    "file": {"path": NEEDED, "remesh": True},
}


class SurfaceTable(Table):
    shape: Annotated[str, choice(*_SHAPES, *NAMED_SHAPES)]
    radius: Positive | None = None
    radii: tuple[Positive, ...] | None = None
    lengths: tuple[Positive, Positive] | None = None
    equation: Annotated[str, formula("xyz", equation=True)] | None = None
    z: Annotated[str, formula("xy")] | None = None
    box: tuple[tuple[Number, Number], ...] | None = None
    path: Location | None = None
    remesh: Flag | None = None
    scale: Positive = 1.0
    further: ClassVar = {"shape": _SHAPES}

    def _settle(self) -> None:
        for key, counts in (
            ("radii", {"ellipsoid": 3, "torus": 2}),
            ("box", {"level_set": 3, "graph": 2}),
        ):
            if (items := getattr(self, key)) is not None and len(items) != counts.get(
                self.shape, len(items)
            ):
                raise KeyFault(
                    key,
                    f'must list {counts[self.shape]} items for "{self.shape}", not {len(items)}.',
                )
        if any(low >= high for low, high in self.box or ()):
            raise KeyFault("box", "must hold a pair [low, high] for each axis, with low < high.")
        if self.shape == "graph" and (self.radius is None) == (self.box is None):
            raise InputError("a graph needs one domain: radius for a disc, or box for a rectangle.")


class MeshTable(Table):
    degree: Annotated[Whole, Field(ge=1, le=MAX_DEGREE)] = 4
    size: Positive = 0.5


class PolymerTable(Table):
    chi_n: Positive
    f: Annotated[Number, Field(gt=0, lt=1)]


def _with_ends(block: Any) -> Any:
    if not isinstance(block, list | tuple) or len(block) not in (2, 4):
        raise InputError(
            'a block is ["A", length], or ["A", length, end, end] in a branched chain.'
        )
    return (*block, None, None)[:4]


class ChainEntry(Table):
    blocks: tuple[
        Annotated[
            tuple[Monomer, Positive, Whole | None, Whole | None], BeforeValidator(_with_ends)
        ],
        ...,
    ]
    phi: Annotated[Number, Field(ge=0, le=1)] | None = None
    mu: Number | None = None


class SolventEntry(Table):
    monomer: Monomer
    size: Positive
    phi: Annotated[Number, Field(ge=0, le=1)] | None = None
    mu: Number | None = None


class MixtureTable(Table):
    chi_n: dict[str, Number]
    segment_length: dict[Monomer, Positive] = Field(default_factory=dict)
    chains: tuple[ChainEntry, ...]
    solvents: tuple[SolventEntry, ...] = ()


class InitialTable(Table):
    pattern: Annotated[str, choice("random", "icosahedral", "spots", "stripes")] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None
    count: Annotated[Whole, Field(ge=1, le=100_000)] | None = None
    w_minus: Formula | None = None
    w_plus: Formula | None = None
    density: dict[Monomer, Formula] | None = None
    source: Location | None = Field(default=None, alias="from")
    further: ClassVar = {"pattern": {"random": {"seed": 0}, "spots": {"count": None}}}

    def _settle(self) -> None:
        kinds = {
            "pattern": self.pattern,
            "w_minus": self.w_minus,
            "density": self.density,
            "from": self.source,
        }
        given = [key for key, value in kinds.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} are each a whole start. Keep one.")
        if self.w_plus is not None and self.w_minus is None:
            raise KeyFault("w_plus", "goes with w_minus. Add that, or remove it.")
        if not given:
            self.__dict__["pattern"] = "random"


class ContourTable(Table):
    scheme: Annotated[str, choice("rational", "sdc", "cn")] = "rational"
    steps: Annotated[Whole, Field(ge=2)] | None = None
    corrections: Annotated[Whole, Field(ge=0)] | None = None
    grid: Annotated[str, choice("panels", "chebyshev")] | None = None
    further: ClassVar = {
        "scheme": {"sdc": {"steps": 200, "corrections": 1, "grid": "panels"}, "cn": {"steps": 200}}
    }


class ExternalTable(Table):
    w_minus: Formula = "0"


def _pair(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value, value)


class SolverTable(Table):
    update: Annotated[str, choice("auto", "anderson", "newton", "euler", "optax")] = "auto"
    step: Annotated[tuple[Positive, Positive], BeforeValidator(_pair)] | None = None
    optimizer: Annotated[str, choice(*LEARNING_RATES)] | None = None
    learning_rate: Positive | None = None
    momentum: Annotated[Number, Field(ge=0, lt=1)] | None = None
    stop: Annotated[str, choice("residual", "energy")] = "residual"
    tolerance: Positive = 1e-6
    max_evaluations: Annotated[Whole, Field(ge=1, le=10**9)] = 2000
    stability: Flag = False
    optimize_scale: Flag = False
    further: ClassVar = {
        "update": {"euler": {"step": (2.0, 2.0)}, "optax": {"optimizer": "adam"}},
        "optimizer": {
            name: {"learning_rate": rate} | ({"momentum": 0.9} if name == "sgd" else {})
            for name, rate in LEARNING_RATES.items()
        },
    }


class AdaptTable(Table):
    tolerance: Positive = 1e-6
    max_dofs: Annotated[Whole, Field(ge=1)] = 1_000_000
    max_passes: Annotated[Whole, Field(ge=0, le=1000)] | None = None
    continuation: Flag | None = None
    estimator: Annotated[str, choice("energy", "recovery")] = "energy"
    marking: Annotated[str, choice("log", "max", "l2")] = "log"
    theta: Positive | None = None
    fraction: Annotated[Number, Field(gt=0, le=1)] | None = None
    further: ClassVar = {
        "marking": {"log": {"theta": 1.0}, "max": {"fraction": 0.5}, "l2": {"fraction": 0.5}}
    }
