"""Pieces of a self-contained HTML page. Every function escapes the text that it is given."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from typing import NewType

import matplotlib
from matplotlib.figure import Figure

Html = NewType("Html", str)

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: .2rem; }
h1 ~ h1 { margin-top: 3rem; }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #d9dee5; }
p, figcaption, small { color: #4a5565; }
.cards { display: flex; flex-wrap: wrap; gap: .7rem; margin: 1.2rem 0; }
.cards div { flex: auto; white-space: nowrap; padding: .7rem .9rem;
             background: #f2f5f9; border-radius: 6px; }
.cards b { display: block; font-size: 1.3rem; }
.alert { padding: .5rem .9rem; border-left: 4px solid #c77700; background: #fff6e5; }
figure { margin: 1rem 0; break-inside: avoid; }
figcaption { font-size: .9rem; }
img { max-width: 100%; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.1rem .2rem 0; }
th { white-space: nowrap; }
td { white-space: pre-wrap; }
.scroll td { overflow-wrap: normal; border-top: 1px solid #e6eaef; }
pre { background: #f2f5f9; padding: .8rem; overflow-x: auto; font-size: .82rem; }
summary { cursor: pointer; margin-top: .6rem; }
"""
# Nothing on the page may run or load, whatever a note or an instrument's reply holds.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(title: str, parts: Iterable[Html]) -> str:
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>"
    )
    return "\n".join([head, element("h1", title), *parts, "</body>\n</html>\n"])


def element(tag: str, text: object) -> Html:
    return Html(f"<{tag}>{escape(str(text))}</{tag}>")


def alert(text: str) -> Html:
    return Html(f'<p class="alert">{escape(text)}</p>')


def cards(items: Iterable[tuple[str, str]]) -> Html:
    inner = (f"<div>{element('small', name)}{element('b', value)}</div>" for name, value in items)
    return Html(f'<div class="cards">{"".join(inner)}</div>')


def fields(items: Iterable[tuple[str, object]]) -> Html:
    rows = (f"<tr>{element('th', name)}{element('td', value)}</tr>" for name, value in items)
    return Html(f"<table>{''.join(rows)}</table>")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    lines = ["".join(element("th", title) for title in header)]
    lines += ["".join(element("td", cell) for cell in row) for row in rows]
    inner = "\n".join(f"<tr>{line}</tr>" for line in lines)
    return Html(f'<div class="scroll"><table>{inner}</table></div>')


def listing(title: str, text: str) -> Html:
    return Html(f"<details>{element('summary', title)}{element('pre', text)}</details>")


def figure(drawing: Figure, caption: str) -> Html:
    buffer = io.BytesIO()
    # With no date and a fixed salt, the same run gives the same page.
    with matplotlib.rc_context({"svg.hashsalt": "report"}):
        drawing.savefig(buffer, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    image = f'<img src="{source}" alt="{escape(caption)}">'
    return Html(f"<figure>{image}{element('figcaption', caption)}</figure>")


def literal(text: str) -> str:
    """A user's words for a plot, where a dollar sign would start a formula."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
