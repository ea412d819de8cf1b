"""Arithmetic in x, y and z, parsed against a whitelist and never handed to `eval`."""

import ast
import math
import operator
import re
import unicodedata
from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any

import equinox as eqx
import numpy as np

from jscft.core.arrays import namespace
from jscft.core.errors import InputError
from jscft.core.types import AnyArray

MAX_LENGTH = 10_000
MAX_DEPTH = 200
MAX_POWER = 1000

# NumPy and JAX share these names. The numbers are counts of arguments.
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_UNARY = (
    *_TRIGONOMETRIC,
    "exp",
    "expm1",
    "log",
    "log2",
    "log10",
    "log1p",
    "sqrt",
    "cbrt",
    "abs",
    "sign",
    "floor",
    "ceil",
)
_FUNCTIONS = dict.fromkeys([*_UNARY, *(f"a{name}" for name in _TRIGONOMETRIC)], 1)
_FUNCTIONS |= dict.fromkeys(["atan2", "hypot", "minimum", "maximum", "mod", "pow"], 2)
_SYNONYMS = {"ln": "log", "min": "minimum", "max": "maximum", "arctan2": "atan2"}
_SYNONYMS |= {f"arc{name}": f"a{name}" for name in _TRIGONOMETRIC}
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.Pow: "pow",
    ast.Mod: "mod",
}
_OPERATORS |= {ast.USub: "neg", ast.UAdd: "pos"}  # type: ignore[dict-item]
_CONSTANTS = {"pi": math.pi, "e": math.e}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "π": " pi "}
)

# A number, a coordinate's name, or an operation with its count of arguments.
Step = float | str | tuple[str, int]


class Expression(eqx.Module):
    """A function of x, y and z that stays in NumPy on NumPy arrays. Equal formulas are equal and hash alike."""

    program: tuple[Step, ...] = eqx.field(
        static=True
    )  # in postfix order, with its constant parts worked out

    def __init__(self, text: str, variables: str = "xyz") -> None:
        try:
            self.program = tuple(_folded(_steps(_parsed(text), variables, 0)))
        except InputError as error:
            shown = text if len(text) <= 80 else text[:77] + "..."
            raise InputError(f"{shown!r} {error}") from None

    @property
    def constant(self) -> float | None:
        """The value, if it does not depend on position."""
        return (
            self.program[0]
            if len(self.program) == 1 and isinstance(self.program[0], float)
            else None
        )

    def __call__(self, x: AnyArray, y: AnyArray, z: AnyArray = 0.0) -> AnyArray:
        xp = namespace(x, y, z)
        coordinates = {
            name: xp.asarray(value, dtype=float)
            for name, value in zip("xyz", (x, y, z), strict=True)
        }
        stack: list[Any] = []
        for step in self.program:
            if isinstance(step, tuple):
                stack[-step[1] :] = [_apply(step[0], stack[-step[1] :], xp)]
            else:
                stack.append(coordinates[step] if isinstance(step, str) else step)
        return stack[0]


def _apply(name: str, arguments: list[Any], xp: Any) -> Any:
    if name == "pow" and type(arguments[1]) is float and arguments[1].is_integer():
        return arguments[0] ** int(arguments[1])  # has derivatives of every order at 0 and below
    return getattr(operator if name in _OPERATORS.values() else xp, name)(*arguments)


def _parsed(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"is longer than {MAX_LENGTH:,} characters. Shorten it, or pass a function from Python."
        )
    text = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^(\g<0>)", text)
    text = " ".join(unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).lower().split())
    text = re.sub(r"\b(np|jnp|numpy|math)\.", "", text)
    if stray := re.search(r"[^a-z0-9_ .,+\-*/%()]", text):
        raise InputError(
            f"holds the character {stray[0]!r}. Use numbers, names, + - * / ^ and round brackets."
        )
    if not text:
        raise InputError("is empty. Give it a value.")
    # Python reads "0x1" as hexadecimal, and warns of "1or".
    if not re.search(r"(?<![\w.])(\d[\d_]*\.?\d*|\.\d+)(e[+-]?\d+)?(?!e[+-]?\d)[a-z]", text):
        try:
            return ast.parse(re.sub(r"(?<![\w.])0+(?=\d)", "", text), mode="eval").body
        except (RecursionError, MemoryError):
            raise _too_deep() from None
        except (SyntaxError, ValueError):
            pass
    raise InputError(
        "is not a number or a formula. Match its brackets, and write each product with *, as in 2 * x."
    )


def _too_deep() -> InputError:
    return InputError(
        f"nests more than {MAX_DEPTH} operations. Simplify it, or group a long sum in brackets."
    )


def _steps(node: ast.expr, variables: str, depth: int) -> Iterator[Step]:
    if depth > MAX_DEPTH:
        raise _too_deep()
    match node:
        case ast.Constant(value=int() | float() as value):
            yield float(str(value))  # a huge integer becomes inf, where float() would raise
            return
        case ast.Name(id=name):
            if name not in (known := [*variables, *_CONSTANTS]):
                raise InputError(
                    f"uses the unknown name {name!r}. It may use {', '.join(known)} and functions."
                )
            yield _CONSTANTS.get(name, name)
            return
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            name, arguments = _OPERATORS[type(op)], [operand]  # type: ignore[index]
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            name, arguments = _OPERATORS[type(op)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            name = _function(name, len(arguments))
        case ast.Tuple():
            raise InputError(
                "holds a comma. Write decimals with a point, and thousands without a separator."
            )
        case _:
            raise InputError(
                "is not plain arithmetic. Use + - * / ^ and functions, and write each product with *."
            )
    for argument in arguments:
        yield from _steps(argument, variables, depth + 1)
    yield name, len(arguments)


def _function(typed: str, count: int) -> str:
    name = _SYNONYMS.get(typed, typed)
    if name not in _FUNCTIONS:
        near = get_close_matches(typed, [*_FUNCTIONS, *_SYNONYMS], 1)
        advice = (
            f"Did you mean {near[0]!r}?"
            if near
            else f"The functions are {', '.join(sorted(_FUNCTIONS))}."
        )
        raise InputError(f"calls the unknown function {typed!r}. {advice}")
    if count != _FUNCTIONS[name]:
        raise InputError(f"gives {typed} {count} argument(s), and it takes {_FUNCTIONS[name]}.")
    return name


def _folded(steps: Iterator[Step]) -> list[Step]:
    program: list[Any] = []
    for step in steps:
        if step == ("pow", 2) and isinstance(program[-1], float) and abs(program[-1]) > MAX_POWER:
            raise InputError(f"raises to the power {program[-1]:g}. The limit is {MAX_POWER}.")
        if isinstance(step, tuple) and all(isinstance(last, float) for last in program[-step[1] :]):
            with np.errstate(all="ignore"):
                program[-step[1] :] = [
                    float(_apply(step[0], list(np.array(program[-step[1] :])), np))
                ]
        else:
            program.append(step)
        if isinstance(program[-1], float) and not math.isfinite(program[-1]):
            raise InputError(
                "has a part that is not finite. Look for an overflow, or a division by zero."
            )
    return program
