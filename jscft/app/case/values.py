"""The kinds of value in a case, and the rules that all its tables share."""

import math
import os
import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, cast

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from jscft.app.case.expressions import Expression
from jscft.core.errors import InputError

_LARGEST = 1e30
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class KeyFault(InputError):
    """A fault that a table finds with one of its own keys."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


def spelt(word: str) -> str:
    """A key or a choice as the tables spell it."""
    return re.sub(r"[\s-]+", "_", unicodedata.normalize("NFKC", word).strip().lower())


def suggestion(word: str, known: Iterable[str]) -> str:
    known = list(known)
    near = get_close_matches(word[:100], known, 1, 0.5)
    return f"Did you mean {near[0]!r}?" if near else f"Choose from {', '.join(known)}."


def shown(value: Any) -> str:
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _number(value: Any) -> float:
    if isinstance(value, str):
        value = Expression(value, "").constant
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not -_LARGEST <= cast(float, value) <= _LARGEST
    ):
        raise InputError(
            f"must be a finite number, of magnitude at most {_LARGEST:g}, not {shown(value)}."
        )
    return float(value)


def _whole(value: Any) -> int:
    if not _number(value).is_integer():
        raise InputError(f"must be a whole number, not {shown(value)}.")
    return int(value if isinstance(value, Integral) else _number(value))


def _flag(value: Any) -> bool:
    truth = _TRUTHS.get(
        str({0: False, 1: True}.get(value, value) if type(value) is int else value).strip().lower()
    )
    if truth is None:
        raise InputError(f"must be true or false, not {shown(value)}.")
    return truth


def _monomer(value: Any) -> str:
    if not (isinstance(value, str) and re.fullmatch(r"[^\W\d_]\w{0,31}", value.strip())):
        raise InputError(
            f"a monomer's name is a letter and up to 31 letters, digits or _, not {shown(value)}."
        )
    return value.strip()


def _location(value: Any, info: ValidationInfo) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\0" in str(value):
        raise InputError(f"must be a path in quotes, not {shown(value)}.")
    folder, text = (info.context or {}).get("folder", Path()), os.path.expanduser(os.fspath(value))
    if not os.path.exists(folder / text):
        text = text.strip().replace("\\", "/")
    return os.path.realpath(folder / text)


def formula(variables: str, equation: bool = False) -> PlainValidator:
    def check(value: Any) -> str:
        text = value.strip() if isinstance(value, str) else repr(_number(value))
        if equation and len(sides := re.split("==?", text)) == 2:
            for side in sides:
                Expression(side, variables)
            text = f"{sides[0].strip()} - ({sides[1].strip()})"
        Expression(text, variables)
        return text

    return PlainValidator(check)


def choice(*names: str) -> PlainValidator:
    def check(value: Any) -> str:
        if not isinstance(value, str) or spelt(value) not in names:
            raise InputError(f"{shown(value)} is unknown. {suggestion(spelt(str(value)), names)}")
        return spelt(value)

    return PlainValidator(check)


Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_whole)]
Flag = Annotated[bool, PlainValidator(_flag)]
Monomer = Annotated[str, PlainValidator(_monomer)]
Location = Annotated[str, PlainValidator(_location)]
Formula = Annotated[str, formula("xyz")]
NEEDED = math.nan  # in place of a default


class Table(BaseModel):
    """A table that refuses unknown keys, and keys that the choices made in it would ignore."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
    # For each key that makes a choice: the further keys that each choice takes, with their defaults.
    further: ClassVar[dict[str, dict[str, dict[str, Any]]]] = {}

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _respell(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        table = {}
        for typed, value in data.items():
            if (key := spelt(str(typed))) not in cls.known_keys():
                raise KeyFault(str(typed)[:60], f"unknown key. {cls._advice(key)}")
            if key in table:
                raise KeyFault(key, "is given twice, in two spellings. Keep one.")
            table[key] = value
        return table

    @classmethod
    def _advice(cls, key: str) -> str:
        owners = [table.__name__ for table in Table.__subclasses__() if key in table.known_keys()]
        homes = [
            f"[{name.removesuffix('Table').lower()}]" for name in owners if name.endswith("Table")
        ]
        if homes and not get_close_matches(key, cls.known_keys(), 1, 0.8):
            return f"It belongs under {' or '.join(homes)}."
        return suggestion(key, cls.known_keys())

    def _settle(self) -> None:
        """Check what concerns several keys, before the further keys are."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self._settle()
        for chooser, choices in self.further.items():
            chosen = getattr(self, chooser)
            taken = choices.get(chosen, {})
            for key in dict.fromkeys(key for keys in choices.values() for key in keys):
                if key not in taken and getattr(self, key) is not None:
                    takers = " or ".join(
                        f'"{name}"' for name, keys in choices.items() if key in keys
                    )
                    instead = f' "{chosen}" takes {", ".join(taken)}.' if taken else ""
                    raise KeyFault(
                        key, f"applies only to {chooser} = {takers}.{instead} Remove it."
                    )
            for key, default in taken.items():
                if getattr(self, key) is None:
                    if default is NEEDED:
                        raise KeyFault(key, f'is missing, and {chooser} = "{chosen}" needs it.')
                    self.__dict__[key] = (
                        default  # not marked as given, so that a sweep may change the choice
                    )
        return self
