"""One HTML page that needs no other file, no network and no script."""

import base64
from collections.abc import Iterable
from functools import cache

from jinja2 import Environment, Template
from markupsafe import Markup

from sbstats.report.escapes import printable
from sbstats.report.remedies import Message, Speller

# Every rule is scoped, because a notebook shows the same markup among its own.
_STYLE = """
.sbstats { max-width: 54rem; margin: 0 auto; padding: 1rem; color: #1a1a1a; background: white;
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: anywhere; }
.sbstats h1 { font-size: 1.6em; margin: 0.4em 0; }
.sbstats h2 { font-size: 1.2em; margin: 1.8em 0 0.6em; border-bottom: 1px solid #ccc; }
.sbstats li { margin: 0.3em 0; }
.sbstats code { display: inline-block; padding: 0 0.2em; background: #0000000f; }
.sbstats .verdict { padding: 0.7em 1em; background: #eaf4fb; border-left: 4px solid #0072b2; }
.sbstats .wide { overflow-x: auto; }
.sbstats .wide p { margin: 0.3em 0; font-size: 0.9em; color: #444; }
.sbstats table { width: 100%; margin: 1.2em 0; border-collapse: collapse; overflow-wrap: normal;
  border-top: 2px solid #333; border-bottom: 2px solid #333; font-variant-numeric: tabular-nums; }
.sbstats caption { padding: 0.3em 0; font-weight: 600; text-align: left; }
.sbstats th { border-bottom: 1px solid #333; }
.sbstats th, .sbstats td { padding: 0.15em 0.6em; }
.sbstats tbody tr:nth-child(even) { background: #f5f5f5; }
.sbstats img { display: block; max-width: 100%; margin: 1.2em auto; }
@media print { .sbstats table, .sbstats img { break-inside: avoid; } }
"""
_PAGE = """<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{{ title }}</title>\n<style>{{ css | safe }}</style>\n</head>\n<body>
<main class="sbstats">\n<h1>{{ title }}</h1>\n{{ parts | join("\n") }}\n</main>\n</body>\n</html>"""

# Jinja escapes every value, unless it is markup that came from one of these templates.
_TEMPLATES = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
_TEMPLATES.filters["printable"] = printable


@cache
def _template(source: str) -> Template:
    return _TEMPLATES.from_string(source)


def markup(source: str, **values: object) -> Markup:
    """A Jinja template, filled in."""
    return Markup(_template(source).render(values))


def element(tag: str, text: str, speller: Speller = str, style: str = "") -> Markup:
    """An element that holds plain text, with any remedies set as code."""
    source = (
        '<{{ tag }}{% if style %} class="{{ style }}"{% endif %}>{% for x in parts %}'
        "{% if x is string %}{{ x | printable }}{% else %}<code>{{ spell(x) | printable }}</code>"
        "{% endif %}{% endfor %}</{{ tag }}>"
    )
    return markup(source, tag=tag, style=style, parts=Message(text).parts, spell=speller)


def bullets(texts: Iterable[str], speller: Speller = str) -> Markup:
    """A list of such texts."""
    items = [element("li", text, speller) for text in texts]
    return markup("<ul>\n{{ items | join('\n') }}\n</ul>", items=items)


def scrolling(tables: str) -> Markup:
    """The markup of tables, in a box that scrolls sideways if they are too wide for the screen."""
    return markup('<div class="wide">\n{{ tables | safe }}\n</div>', tables=tables)


def image(svg: bytes, description: str) -> Markup:
    """A figure, held in the page itself."""
    source = '<img alt="{{ description }}" src="data:image/svg+xml;base64,{{ svg }}">'
    return markup(source, description=description, svg=base64.b64encode(svg).decode())


def fragment(parts: Iterable[str]) -> str:
    """Pieces of markup with their style, to stand inside another page."""
    source = (
        '<style>{{ css | safe }}</style>\n<div class="sbstats">\n{{ parts | join("\n") }}\n</div>'
    )
    return str(markup(source, css=_STYLE, parts=parts))


def page(title: str, parts: Iterable[str], style: str = "") -> str:
    """A whole page, from its title, pieces of markup and any further rules of `style`."""
    return f"{markup(_PAGE, title=printable(title), css=_STYLE + style, parts=parts)}\n"
