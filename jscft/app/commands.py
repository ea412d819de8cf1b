"""The commands. Their docstrings are the help."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, Parameter

from jscft.app import running
from jscft.app.cache import enable_compilation_cache
from jscft.app.case import building, inputs, loading
from jscft.app.case.loading import load_case
from jscft.app.case.values import suggestion
from jscft.app.result import load
from jscft.app.starting import build_start
from jscft.app.study import searching, sweeping
from jscft.app.study.points import plan
from jscft.app.survey import survey
from jscft.app.terminal import live_line, say
from jscft.core.errors import InputError
from jscft.io.records import as_json
from jscft.theory import gradient_check
from jscft.version import __version__

DONE, BAD_INPUT, NOT_CONVERGED = 0, 2, 3

app = App(
    name="jscft",
    help="Self-consistent field theory of block copolymers on curved surfaces.",
    version=__version__,
    default_parameter=Parameter(negative=(), show_default=False),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)

Out = Annotated[
    Path | None,
    Parameter(help="The folder for the results; by default results/NAME, after the case."),
]
Json = Annotated[bool, Parameter(help="Print JSON, and nothing else, on stdout.")]
Quiet = Annotated[bool, Parameter(help="Show no progress.")]
Source = Annotated[str, Parameter(help="A case file, or the name of a bundled example.")]
Workers = Annotated[
    int | None, Parameter(help="Local processes; by default one for each core that memory allows.")
]
Scheduler = Annotated[
    str | None, Parameter(help="The address of a dask scheduler, in place of local processes.")
]


@app.command
def run(
    case: Source,
    /,
    *,
    out: Out = None,
    resume: Annotated[
        bool, Parameter(help="Go on from the folder's checkpoint, if it has one.")
    ] = False,
    overwrite: Annotated[bool, Parameter(help="Replace the results in the folder.")] = False,
    checkpoint_every: Annotated[
        float, Parameter(help="Seconds between checkpoints; by default 30.")
    ] = 30,
    json: Json = False,
    quiet: Quiet = False,
) -> int:
    """Solve a case."""
    loaded, folder = load_case(case), _folder(case, out)
    if not checkpoint_every >= 0:
        raise InputError(f"--checkpoint-every must be 0 or more seconds, not {checkpoint_every:g}.")
    if loaded.sweep is not None:
        say("Note: `jscft run` solves one point. `jscft sweep` runs this case's [sweep] table.")
    enable_compilation_cache()
    with live_line(quiet) as show:

        def progress(now: Any) -> None:
            numbers = f"H ~ {float(now.H):.5f}  residual = {float(now.residual):.1e}"
            show(f"evaluation {now.evaluations}  {numbers}  unknowns = {now.space.dofs:,}")

        result = running.run(
            loaded, folder, resume, overwrite, progress=progress, checkpoint_every=checkpoint_every
        )
    _report(result.summary if json else result.headlines() | {"results": folder}, json)
    return DONE if result.solution.converged else NOT_CONVERGED


@app.command
def examples(
    name: Annotated[str | None, Parameter(help="The example to print.")] = None, /
) -> None:
    """List the bundled cases, or print one to copy and edit."""
    texts = {key: path.read_text("utf-8") for key, path in loading.examples().items()}
    if name is None:
        _report({key: text.splitlines()[0].lstrip("# ") for key, text in texts.items()}, False)
    elif name in texts:
        print(texts[name], end="")
    else:
        raise InputError(f"There is no example named {name!r}. {suggestion(name, texts)}")


@app.command
def check(case: Source, /) -> None:
    """Read a case, and print it as JSON with its defaults filled in. Nothing is meshed or solved."""
    loaded = load_case(case)
    if loaded.sweep is not None:
        plan(loaded)
    _report(loaded.as_dict(), True)


@app.command
def check_gradient(case: Source, /) -> int:
    """Compare autodiff with the formulas for δH/δω and with finite differences, at the case's start."""
    loaded = load_case(case)
    files = inputs.Inputs.read(loaded)
    enable_compilation_cache()
    problem = building.build_problem(loaded, building.build_space(loaded, files))
    found = gradient_check.check_gradient(problem, build_start(loaded, problem, files))
    print(found)
    return DONE if found.passed else NOT_CONVERGED


@app.command
def surface(
    file: Annotated[
        str, Parameter(help="A mesh file, a case file (.toml), or the name of a bundled example.")
    ],
    /,
    *,
    picture: Annotated[
        Path | None, Parameter(help="Draw the mesh into this .png, .pdf or .svg file.")
    ] = None,
    overwrite: Annotated[bool, Parameter(help="Replace that file.")] = False,
    json: Json = False,
) -> None:
    """Describe the surface in a mesh file, with what was repaired, or the mesh that a case makes."""
    _report(survey(file, picture, overwrite), json)


@app.command
def render(
    folder: Annotated[Path, Parameter(help="The folder of a run, or of a sweep's point.")], /
) -> None:
    """Write solution.vtu, density.png and view.html from a folder's checkpoint."""
    load(folder).render(folder if folder.is_dir() else folder.parent)


@app.command
def sweep(
    case: Source,
    /,
    *,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
    quiet: Quiet = False,
) -> int:
    """Run the points of a case's sweep table. Points that the folder already holds are skipped."""
    with live_line(quiet) as show:
        study = sweeping.sweep(
            case, _folder(case, out), workers=workers, scheduler=scheduler, progress=show
        )
    print(as_json({"points": study.rows}) if json else study.table(), end="")
    return DONE if study.converged else NOT_CONVERGED


@app.command
def search(
    case: Source,
    /,
    *,
    seeds: Annotated[
        int | None, Parameter(help="How many random starts; by default the case's own, or 16.")
    ] = None,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    json: Json = False,
    quiet: Quiet = False,
) -> int:
    """Solve from many random starts, and rank the distinct patterns by free energy."""
    with live_line(quiet) as show:
        found = searching.search(
            case, _folder(case, out), seeds, workers=workers, scheduler=scheduler, progress=show
        )
    print(as_json({"patterns": found.rows}) if json else found.table(), end="")
    return DONE if found.study.converged else NOT_CONVERGED


def _folder(case: str, out: Path | None) -> Path:
    return Path("results", Path(case).stem) if out is None else out.expanduser()


def _report(values: dict[str, Any], json: bool) -> None:
    if json:
        print(as_json(values), end="")
        return
    width = max(map(len, values))
    for key, value in values.items():
        print(f"{key:{width}}  {' '.join(value) or 'none' if isinstance(value, list) else value}")
