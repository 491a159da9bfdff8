"""One HTML page that needs no other file, no network and no script."""

import base64
import html
from collections.abc import Iterable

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


def element(tag: str, text: str, speller: Speller = str, style: str = "") -> str:
    """An element that holds plain text, with any remedies set as code."""
    markup = "".join(
        escaped(part) if isinstance(part, str) else f"<code>{escaped(speller(part))}</code>"
        for part in Message(text).parts
    )
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{markup}</{tag}>"


def bullets(texts: Iterable[str], speller: Speller) -> str:
    """A list of such texts."""
    return "\n".join(["<ul>", *(element("li", text, speller) for text in texts), "</ul>"])


def escaped(text: str) -> str:
    """Any text, as markup that shows it."""
    return html.escape(printable(text))


def scrolling(markup: str) -> str:
    """Tables in a box that scrolls sideways if they are too wide for the screen."""
    return f'<div class="wide">\n{markup}\n</div>'


def image(svg: bytes, description: str) -> str:
    """A figure, held in the page itself."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return f'<img alt="{escaped(description)}" src="{source}">'


def fragment(parts: Iterable[str]) -> str:
    """Pieces of markup with their style, to stand inside another page."""
    return "\n".join([f"<style>{_STYLE}</style>", '<div class="sbstats">', *parts, "</div>"])


def page(title: str, parts: Iterable[str], style: str = "") -> str:
    """A whole page, from its title, pieces of markup and any further rules of `style`."""
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        element("title", title),
        f"<style>{_STYLE}{style}</style>",
        '</head>\n<body>\n<main class="sbstats">',
        element("h1", title),
        *parts,
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)
