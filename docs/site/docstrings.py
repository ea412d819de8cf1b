"""Extensions of Griffe, which reads the source for the reference."""

import dataclasses
import inspect
import pkgutil
import re

import griffe


class SingularExample(griffe.Extension):
    """Griffe shows a doctest as code only under `Examples:`. This lets `Example:` serve too."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Rename the section before the docstring is parsed."""
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^Example:$", "Examples:", obj.docstring.value)


class GeneratedConstructor(griffe.Extension):
    """Equinox modules and named tuples have constructors that their source does not show."""

    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        """Give such a class the signature that it has once imported."""
        if "__init__" in cls.members or not cls.parent.is_module:
            return
        imported = pkgutil.resolve_name(f"{cls.parent.path}:{cls.name}")
        if not (dataclasses.is_dataclass(imported) or hasattr(imported, "_fields")):
            return
        is_tuple = issubclass(imported, tuple)
        signature = inspect.signature(imported.__new__ if is_tuple else imported.__init__)
        parameters = [_described(cls, parameter) for parameter in signature.parameters.values()]
        constructor = griffe.Function(
            "__init__", parameters=griffe.Parameters(*parameters), lineno=0, endlineno=0
        )
        cls.set_member("__init__", constructor)


def _described(cls: griffe.Class, parameter: inspect.Parameter) -> griffe.Parameter:
    """With the annotation as the source spells it, in the field or in an inherited constructor."""
    name = parameter.name
    declared = cls.parameters[name] if name in cls.parameters else cls.all_members.get(name)
    return griffe.Parameter(
        "self" if name == "_cls" else name,
        annotation=getattr(declared, "annotation", None),
        kind=griffe.ParameterKind[parameter.kind.name.lower()],
        default=None if parameter.default is parameter.empty else repr(parameter.default),
    )
