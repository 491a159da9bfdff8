"""From bytes to text, and from text to lines or to XML."""

import io
import re
from xml.etree import ElementTree

import chardet
from defusedxml.ElementTree import fromstring

from sbstats.errors import OptionError, ReadError, show
from sbstats.report.remedies import Message, Option

#: The one error for a format that is not read.
NOT_READ = (
    "The file is neither a table nor a network in a format that can be read. Export it from its "
    "program as CSV, xlsx or GraphML, or unpack it first."
)
_NAME_IT = Message("name its encoding with ", Option("encoding"), ".")


def lines(text: str) -> io.StringIO:
    """The lines of a text. Unlike `str.splitlines`, only CR and LF end a line."""
    return io.StringIO(text, newline=None)


def decode(data: bytes | str, encoding: str | None, notes: list[str]) -> str:
    """The text of a file, with line feeds in place of the line ends that it uses."""
    if isinstance(data, bytes):
        data = _text(data, encoding, notes) if encoding else _detected(data, notes)
    if "\0" in data:
        raise ReadError(f"{NOT_READ} If it is text, remove any NUL characters, or " + _NAME_IT)
    text = data.lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise ReadError("The file is empty.")
    # In a file with line feeds, a carriage return may be part of a quoted label.
    return lines(text).read() if re.match("[^\n]*?\r", text) else text


def _detected(data: bytes, notes: list[str]) -> str:
    # DOS programs end a file with Ctrl-Z.
    encoding = chardet.detect(data.rstrip(b"\x1a"), max_bytes=len(data) + 1)["encoding"] or "utf-8"
    if not encoding.lower().startswith(("utf", "ascii")):
        # A code page would read a name that is partly saved as UTF-8 as two names.
        plain, valid = (len(data.decode(x, "ignore").encode()) for x in ("ascii", "utf-8"))
        encoding = "utf-8" if 2 * (valid - plain) > len(data) - plain else encoding
    return _text(data, encoding, notes)


def _text(data: bytes, encoding: str, notes: list[str]) -> str:
    try:
        text = data.decode(encoding)
    except (LookupError, TypeError):
        raise OptionError(f"encoding {show(encoding)} is not known. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ReadError(
            f"Line {line} is not valid {encoding}. The file may be no text, be cut short or mix "
            "encodings. Save it as CSV in UTF-8, or " + _NAME_IT
        ) from None
    if not encoding.lower().startswith(("utf", "ascii")):
        notes.append(f"Encoding: {encoding}. If names look wrong, " + _NAME_IT)
    return text


def parse_xml(text: str, namespace: str) -> ElementTree.Element:
    """The root of an XML text. Elements in the namespace of the root are moved to `namespace`."""
    try:
        root: ElementTree.Element = fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise ReadError(f"The XML is damaged, cut short or declares entities: {error}.") from None
    own = root.tag.rpartition("}")[0]
    for element in root.iter():
        space, _, name = element.tag.rpartition("}")
        if space == own:
            element.tag = f"{{{namespace}}}{name}"
    return root
