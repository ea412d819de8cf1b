"""The code in the README and in docs/ runs, and what their prose names exists."""

import pkgutil
import re
import shlex
import sys
import tomllib
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

import jscft as js
from jscft.app.commands import app
from jscft.app.study import sweeping, work

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
TETRAHEDRON = "v 0 0 0\nv 4 0 0\nv 0 4 0\nv 0 0 4\nf 1 3 2\nf 1 2 4\nf 2 3 4\nf 3 1 4\n"


def blocks(page, language):
    """The page's code, each block after enough blank lines to keep its line numbers."""
    text = page.read_text("utf-8")
    return [
        "\n" * text.count("\n", 0, fence.start(2)) + fence[2]
        for fence in FENCE.finditer(text)
        if fence[1] == language
    ]


def each_page_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def mentions(pattern):
    """Each page's name, with each match in it."""
    return [
        (page.name, found)
        for page in PAGES
        for found in re.findall(pattern, page.read_text("utf-8"), re.MULTILINE)
    ]


@pytest.fixture
def readers_machine(tmp_path, monkeypatch):
    """A folder with a mesh file, and stand-ins for SLURM and for a sweep's workers.

    Their jobs run in this process, since each worker would import and trace everything anew.
    tests/app/test_studies.py has real ones.
    """

    def serially(queue, _):
        while queue:
            job = queue.popleft()
            yield job, work.work(job)

    def slurm_cluster(**_):
        return nullcontext(SimpleNamespace(scale=lambda jobs: None))

    monkeypatch.chdir(tmp_path)
    (tmp_path / "cell.obj").write_text(TETRAHEDRON)
    monkeypatch.setenv("JSCFT_CACHE", "off")
    monkeypatch.setattr(sweeping, "in_processes", serially)
    monkeypatch.setattr(sweeping, "on_cluster", serially)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=slurm_cluster))


@each_page_with("python")
@pytest.mark.filterwarnings("error::jscft.ResultWarning")
def test_the_python_runs_from_top_to_bottom(page, readers_machine):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    for name, value in namespace.items():
        assert not isinstance(value, js.Solution) or value.converged, name


@each_page_with("toml")
def test_the_cases_load(page):
    for block in blocks(page, "toml"):
        tables = tomllib.loads(block)
        # A block may show one table alone.
        tables.setdefault("surface", {"shape": "sphere", "radius": 3.56})
        if "mixture" not in tables:
            tables.setdefault("polymer", {"chi_n": 25, "f": 0.2})
        js.load_case(tables)


@each_page_with("sh")
def test_the_commands_parse(page):
    targets = re.findall(r"^(\w+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    for line in "".join(blocks(page, "sh")).splitlines():
        match shlex.split(line.partition(" > ")[0], comments=True):
            case ["jscft", *arguments]:
                command, _, _ = app.parse_args(arguments, exit_on_error=False)
                assert command.__name__ == arguments[0].replace("-", "_"), line
            case ["make", target]:
                assert target in targets


def test_no_code_escapes_these_tests():
    for page in PAGES:
        text = page.read_text("utf-8")
        languages = [fence[1] for fence in FENCE.finditer(text)]
        assert set(languages) <= {"python", "toml", "sh", "text"}, page.name
        assert text.count("```") == 2 * len(languages), page.name


def test_every_exported_name_is_in_the_reference_once():
    listed = [name for _, name in mentions(r"^::: jscft\.(\w+)$")]
    assert sorted(listed) == sorted(js.__all__)


def test_the_files_that_are_named_exist():
    paths = mentions(r"(?:`|python )((?:jscft|tests|benchmarks|docs)/[\w./]*)")
    assert [(page, path) for page, path in paths if not (ROOT / path).exists()] == []


def test_the_python_names_that_are_named_exist():
    def exists(name):
        try:
            pkgutil.resolve_name(f"jscft.{name}")
        except (ImportError, AttributeError):
            return False
        return True

    names = mentions(r"`(?:js|jscft)\.([a-z_][\w.]*|[A-Z][a-z][\w.]*)")
    assert [(page, name) for page, name in names if not exists(name)] == []


def test_the_citation_is_of_this_version():
    assert f"\nversion: {js.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
