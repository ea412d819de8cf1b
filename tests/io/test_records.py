import csv
import json

import numpy as np
import pytest

from jscft.io.atomic import replacing
from jscft.io.records import as_csv, as_json


def test_json_drops_what_is_not_finite():
    values = {
        "a": np.float64("nan"),
        "b": {"c": -np.inf, "d": np.arange(2)},
        "e": None,
        "f": np.True_,
    }
    assert json.loads(as_json(values)) == {"b": {"d": [0, 1]}, "f": True}


def test_csv_keeps_text_as_text_and_numbers_exact():
    row = ["=1+1", " @x", "-x^2", 'a,"b"\nc', -0.1 - 0.2, True, None, [1, 2]]
    found = list(csv.reader(as_csv(list("abcdefgh"), [row]).splitlines(keepends=True)))[1]
    assert found == [
        "'=1+1",
        "' @x",
        "'-x^2",
        'a,"b"\nc',
        "-0.30000000000000004",
        "true",
        "",
        "[1, 2]",
    ]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a.txt") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
