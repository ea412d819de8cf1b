"""The rules that all tables of a case share, and the one message for the first fault in them."""

import math
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from jscft.app.case.wording import SHOWN_LENGTH, shown, spelt, suggestion
from jscft.core.errors import InputError

REQUIRED = math.nan  # stands in place of a default, and is known by its identity

# For each value of a key such as `shape`: the further keys that it takes, with their defaults.
Choices = dict[str, dict[str, Any]]

# By pydantic's names for the faults.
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


class KeyFault(InputError):
    """A fault that a table finds with one of its own keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Table(BaseModel):
    """A table that refuses unknown keys, and keys that the choices made in it would ignore.

    Attributes:
        dependent_keys: For each key that makes a choice, the further keys of each choice.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    dependent_keys: ClassVar[dict[str, Choices]] = {}

    @classmethod
    def known_keys(cls) -> list[str]:
        """The keys, as a case file spells them."""
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        table = {}
        for typed, value in data.items():
            key = spelt(str(typed))
            if key not in cls.known_keys():
                raise KeyFault(str(typed)[:SHOWN_LENGTH], f"unknown key. {cls._advice_on(key)}")
            if key in table:
                raise KeyFault(key, "is given twice, in two spellings. Keep one.")
            table[key] = value
        return table

    @classmethod
    def _advice_on(cls, unknown_key: str) -> str:
        """The table where the key belongs, unless it looks like a misspelt key of this one."""
        headings = [
            f"[{table.__name__.removesuffix('Table').lower()}]"
            for table in Table.__subclasses__()
            if table.__name__.endswith("Table") and unknown_key in table.known_keys()
        ]
        is_misspelt = get_close_matches(unknown_key, cls.known_keys(), n=1, cutoff=0.8)
        if headings and not is_misspelt:
            return f"It belongs under {' or '.join(headings)}."
        return suggestion(unknown_key, cls.known_keys())

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._reconcile()
        for chooser, choices in self.dependent_keys.items():
            self._refuse_ignored_keys(chooser, choices)
            self._fill_in_defaults(chooser, choices)
        return self

    def _reconcile(self) -> None:
        """Check and complete what concerns several keys, before the dependent keys are."""

    def _refuse_ignored_keys(self, chooser: str, choices: Choices) -> None:
        chosen = getattr(self, chooser)
        taken = choices.get(chosen, {})
        for keys in choices.values():
            for key in keys:
                if key in taken or getattr(self, key) is None:
                    continue
                takers = " or ".join(f'"{name}"' for name in choices if key in choices[name])
                instead = f' "{chosen}" takes {", ".join(taken)}.' if taken else ""
                raise KeyFault(key, f"applies only to {chooser} = {takers}.{instead} Remove it.")

    def _fill_in_defaults(self, chooser: str, choices: Choices) -> None:
        chosen = getattr(self, chooser)
        for key, default in choices.get(chosen, {}).items():
            if getattr(self, key) is not None:
                continue
            if default is REQUIRED:
                raise KeyFault(key, f'is missing, and {chooser} = "{chosen}" needs it.')
            self._set_default(key, default)

    def _set_default(self, key: str, value: Any) -> None:
        """Set a value without marking it as given, so that a sweep may change what led to it."""
        self.__dict__[key] = value


_SomeTable = TypeVar("_SomeTable", bound=Table)


def validated(
    table: type[_SomeTable], data: Any, folder: Path, place: tuple[str, ...] = ()
) -> _SomeTable:
    """The table that `data` describe, or an `InputError` that names the first wrong key.

    Paths are relative to `folder`. `place` holds the keys that lead to the table in its case.
    """
    try:
        return table.model_validate(data, context={"folder": folder})
    except ValidationError as errors:
        fault = errors.errors()[0]
    keys = [*place, *fault["loc"]]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyFault):
        keys.append(cause.key)
    message = _in_own_words(fault) if cause is None else str(cause)
    # pydantic adds "[key]" where the fault lies in a dictionary's key, and not in its value.
    key = ".".join(str(part) for part in keys if part != "[key]")
    raise InputError(f"{key}: {message}" if key else message)


def _in_own_words(fault: Mapping[str, Any]) -> str:
    """The message for a fault that pydantic itself found."""
    if fault["type"] == "missing":
        is_in_list = not isinstance(fault["loc"][-1], str)
        return "is missing: the list is too short." if is_in_list else "is missing. Add it."
    if fault["type"] in _WORDING:
        rule = _WORDING[fault["type"]].format(**fault.get("ctx", {}))
    else:
        rule = fault["msg"]
    return f"{rule}, not {shown(fault['input'])}."
