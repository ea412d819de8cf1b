"""What was released keeps working. data/interface.json was recorded from that release, and is only ever added to."""

import inspect
import json
import pkgutil
import warnings
from pathlib import Path

import jscft as js
import pytest
from jscft.app.cli import main

RELEASED = json.loads((Path(__file__).parent / "data" / "interface.json").read_text("utf-8"))


def resolved(name):
    return pkgutil.resolve_name(name.replace("jscft.starts.", "jscft:starts."))


def parameters(function):
    """As they were recorded: the positional ones, then those given by keyword alone."""
    positional, by_keyword = [], []
    for one in inspect.signature(function).parameters.values():
        if one.name != "self" and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            text = one.name if one.default is one.empty else f"{one.name}={one.default!r}"
            (by_keyword if one.kind == one.KEYWORD_ONLY else positional).append(text)
    return positional, by_keyword


def test_every_name_is_still_exported():
    assert set(RELEASED["exports"]) <= set(js.__all__)
    assert all(hasattr(js, name) for name in js.__all__)
    assert RELEASED["statuses"].items() <= {status.name: int(status) for status in js.Status}.items()
    assert issubclass(js.InputError, ValueError) and issubclass(js.ResultWarning, UserWarning)


def test_every_call_keeps_its_parameters_their_order_and_their_defaults():
    for name, released in RELEASED["parameters"].items():
        positional, by_keyword = parameters(resolved(name))
        count = released.index("*") if "*" in released else len(released)
        assert positional[:count] == released[:count], name
        assert set(released[count + 1 :]) <= {*positional, *by_keyword}, name
        assert all("=" in added for added in {*positional, *by_keyword} - set(released)), name


def test_every_class_keeps_its_members():
    for name, released in RELEASED["members"].items():
        kind = resolved(name)
        fields = [field for base in kind.__mro__ for field in inspect.get_annotations(base)]
        assert set(released) <= {*dir(kind), *fields}, name


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_command_keeps_its_flags(command, capsys):
    assert main([command, "--help"]) == 0
    assert set(RELEASED["flags"][command]) <= set(capsys.readouterr().out.split())


def test_every_key_of_a_case_is_still_known():
    case = js.load_case("sphere")
    for table, keys in RELEASED["case_keys"].items():
        for key in keys:
            with pytest.raises(js.InputError) as refusal:
                case.with_values({table: {key: object()}})
            assert "unknown key" not in str(refusal.value), (table, key)
    with pytest.raises(js.InputError, match="unknown key"):
        case.with_values({"mesh": {"colour": object()}})


@pytest.mark.parametrize("case", RELEASED["cases"])
def test_a_case_reads_as_it_did(case):
    """To the key: the folders of a sweep's points are named by a hash of this."""
    assert js.load_case(case["given"]).as_dict() == case["read"]


@pytest.mark.parametrize("summary", RELEASED["summaries"], ids=["converged diblock", "unfinished mixture"])
def test_a_summary_keeps_its_keys(summary):
    with warnings.catch_warnings(action="ignore", category=js.ResultWarning):
        assert set(summary["keys"]) <= set(js.run(summary["case"]).summary)
