"""Finding a case: in a file, among the bundled examples, or in a dictionary."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jscft.app.case.model import Case, checked_case, naming
from jscft.app.case.text import MAX_BYTES, parse_toml
from jscft.app.case.values import suggestion
from jscft.core.errors import InputError

CaseLike = Case | Mapping[str, Any] | str | os.PathLike[str]


def examples() -> dict[str, Path]:
    """The bundled cases by name. The first line of each describes it."""
    return {
        path.stem: path for path in sorted((Path(__file__).parents[1] / "examples").glob("*.toml"))
    }


def load_case(source: CaseLike) -> Case:
    """A checked case from a TOML file, the name of a bundled example, or a dictionary of the same tables."""
    if isinstance(source, Case):
        return source
    if isinstance(source, Mapping):
        return checked_case(source)
    path = _located(os.fspath(source))
    with naming(os.fspath(source)):
        try:
            with path.open("rb") as file:
                data = parse_toml(file.read(MAX_BYTES + 1))
        except OSError as error:
            raise InputError(
                f"The file cannot be read ({error.strerror}). Check the path."
            ) from None
        if not data:
            raise InputError("The case is empty. `jscft examples sphere` prints one to start from.")
        return checked_case(data, path.parent)


def _located(name: str) -> Path:
    path = os.path.expanduser(name)
    # A folder of results may well be named after its example.
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    if name in examples():
        return examples()[name]
    if os.path.isdir(path):
        raise InputError(f"{name} is a folder. Give a case file, or a name from `jscft examples`.")
    saved = [name + suffix for suffix in (".toml", ".txt") if os.path.isfile(path + suffix)]
    advice = (
        "Check the path." if Path(name).suffix or os.sep in name else suggestion(name, examples())
    )
    advice = f"Did you mean {saved[0]!r}?" if saved else advice
    raise InputError(f"{name} is neither a file nor a bundled example. {advice}")
