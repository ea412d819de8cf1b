import pytest

from jscft.app.cli import main
from jscft.geometry.surfaces.rectangle import Rectangle

# Half a period of flat lamellae, for which PSCF gives H = -0.32067458.
# All tests share its mesh and its compilation.
STRIP = """\
[surface]
shape = "rectangle"
lengths = [1.8568471, 0.3]

[mesh]
degree = 4
size = 0.25

[polymer]
chi_n = 15
f = 0.5

[initial]
w_minus = "6 * cos(pi * x / 1.8568)"

[solver]
update = "anderson"
"""


@pytest.fixture(autouse=True)
def without_the_users_cache(monkeypatch):
    monkeypatch.setenv("JSCFT_CACHE", "off")


@pytest.fixture
def as_file(tmp_path):
    """Writes the strip's mesh to a.obj, and returns the change to the case that reads it."""
    mesh = Rectangle((1.8568471, 0.3)).mesh(0.25)
    lines = [f"v {x} {y} {z}" for x, y, z in mesh.vertices] + [
        f"f {a} {b} {c}" for a, b, c in mesh.cells + 1
    ]
    (tmp_path / "a.obj").write_text("\n".join(lines))
    return '"rectangle"\nlengths = [1.8568471, 0.3]', "'file'\npath = 'a.obj'\nremesh = false"


@pytest.fixture
def strip(tmp_path):
    """Writes the strip's case with lines added and texts replaced."""

    def write(added="", *changes):
        text = STRIP + added
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "strip.toml").write_text(text)
        return tmp_path / "strip.toml"

    return write


@pytest.fixture
def jscft(capsys):
    """Runs the command line in this process: its exit status, stdout and stderr."""
    return lambda *arguments: (
        main([str(argument) for argument in arguments]),
        *capsys.readouterr(),
    )
