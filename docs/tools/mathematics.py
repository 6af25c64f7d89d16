"""An MkDocs hook that turns LaTeX into MathML, which browsers show without a script."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.mathematics")
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_MENDED = {
    # Chromium does not stretch a brace over a long term, so the style sheet underlines the term.
    r"<mo[^>]*>&#x0*23DF;</mo>": '<mspace class="brace"></mspace>',
    r"<m[io]>(~|&#x0*7E;)</m[io]>": "<mo>&#x223C;</mo>",
    r"<mi>(log|exp)</mi>": r'<mo lspace="0.17em" rspace="0.17em">\1</mo>',
}
_VERBATIM = re.compile(r"<(code|pre|style)\b.*?</\1>", re.S)


def on_page_content(content: str, page: Page, **_: object) -> str:
    def render(formula: re.Match[str]) -> str:
        tag, latex = formula[1], html.unescape(formula[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        for pattern, mended in _MENDED.items():
            mathml = re.sub(pattern, mended, mathml)
        # The converter passes on a command that it does not know, as text.
        for command in re.findall(r"\\[a-zA-Z]+", mathml):
            log.warning("%s: cannot typeset %s in %s", page.file.src_uri, command, latex)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    content = _FORMULA.sub(render, content)
    for stray in re.findall(r"\$.{0,40}", _VERBATIM.sub("", content)):
        log.warning("%s: this was not read as mathematics: %s", page.file.src_uri, stray)
    return content
