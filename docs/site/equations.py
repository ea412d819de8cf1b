"""A MkDocs hook that turns $...$ and $$...$$ into MathML, which browsers draw without a script."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.pages import Page

_LOG = get_plugin_logger("equations")

# As pymdownx.arithmatex leaves them: \(...\) in a span, or \[...\] in a div.
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Replace each equation. An unknown command is a warning, and so fails the strict build."""

    def as_mathml(equation: re.Match[str]) -> str:
        tag = equation[1]
        latex = html.unescape(equation[2]).strip()
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:
            _LOG.warning(f"{page.file.src_uri} has an unknown command in {latex}")
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return _EQUATION.sub(as_mathml, content)
