"""A MkDocs hook that brings the README and the notebooks into the site.

Links are written for the files in the repository, so that they work on GitHub and in an editor.
This points each one at the place that its target has in the site.
"""

import json
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

_ROOT = Path(__file__).parents[2]
_NOTEBOOKS = sorted(_ROOT.glob("notebooks/*.ipynb"))

# From a path in the repository to a path in the site, for the files outside docs/.
_PLACES = {
    "README.md": "index.md",
    "LICENSE": "LICENSE.txt",
    "CITATION.cff": "CITATION.cff",
    **{f"notebooks/{path.name}": f"notebooks/{path.stem}.md" for path in _NOTEBOOKS},
}
_SOURCES = {place: source for source, place in _PLACES.items()}

# The relative path in a Markdown link or an <img>, without its anchor.
_LINK = re.compile(r'(?:(?<=\]\()|(?<=<img src="))[\w./-]+(?=[#)"])')
_CODE = re.compile(r"(```.*?```|`[^`\n]*`)", re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the files that lie outside docs/."""
    for source, place in _PLACES.items():
        path = _ROOT / source
        content = path.read_text("utf-8")
        if path in _NOTEBOOKS:
            files.append(File.generated(config, source, content=content))  # to download
            content = _notebook_as_markdown(path)
        files.append(File.generated(config, place, content=content))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point the page's links at their targets' places in the site."""
    place = page.file.src_uri
    source = _SOURCES.get(place, f"docs/{place}")

    def relocated(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        if target == source and source.endswith(".ipynb"):
            return link[0]  # a notebook's page links to its own download
        target_place = _PLACES.get(target) or posixpath.relpath(target, "docs")
        return posixpath.relpath(target_place, posixpath.dirname(place) or ".")

    parts = _CODE.split(markdown)  # prose and code, by turns
    parts[::2] = [_LINK.sub(relocated, prose) for prose in parts[::2]]
    return "".join(parts)


def _notebook_as_markdown(path: Path) -> str:
    blocks = []
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        text = "".join(cell["source"])
        blocks.append(f"```python\n{text}\n```" if cell["cell_type"] == "code" else text)
    blocks.append(f"To see the output, run [this notebook]({path.name}) in a clone's `notebooks/`.")
    return "\n\n".join(blocks)
