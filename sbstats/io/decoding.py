"""From bytes to text, and from text to lines or to XML."""

import codecs
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.parsers import expat

from sbstats.errors import DataWarning, OptionError, ReadError, show, warn
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# From bytes to text, and from text to lines.

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_SCRIPTS = {
    "cp1251": r"(?:[\0-\x7f]++|[А-ЯЁ]?[а-яё]++(?![А-ЯЁ]))*+",
    "cp932": r"(?=[^ぁ-ヿ]*[ぁ-ヿ])[\0-\x7f\u3000-ヿ一-鿿]*",
}
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_NOT_TEXT = "The file is not text, or not in a format that can be read"


def lines(text: str) -> Iterator[str]:
    """The lines with their ends. Unlike `str.splitlines`, only CR and LF end a line."""
    return (match.group() for match in _LINE.finditer(text))


def decode(data: bytes | str, encoding: str | None, notes: list[str]) -> str:
    """The text of a file. A code page that had to be guessed is announced by a warning."""
    if isinstance(data, bytes):
        data = _decode(data, encoding, notes)
    # DOS programs end a file with Ctrl-Z.
    text = data.lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise ReadError("The file is empty.")
    if "\0" in text:
        line = sum(1 for _ in lines(text[: text.index("\0") + 1]))
        raise ReadError(
            Message(
                f"{_NOT_TEXT}: line {line} holds a NUL character. If it is text, remove that "
                "character or name the encoding with ",
                Option("encoding"),
                ".",
            )
        )
    return text


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _marked(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise OptionError(f"encoding {show(encoding)} is not known. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if b"\0" in data and encoding is None:
            raise ReadError(f"{_NOT_TEXT}.") from None
        line = max(data.count(mark, 0, error.start) for mark in (b"\n", b"\r")) + 1
        guess = None if encoding else _code_page(data)
        if guess is None:
            raise ReadError(
                Message(
                    f"Line {line} holds {data[error.start : error.end]!r}, which is not valid "
                    f"{encoding or 'utf-8'}. The file may be cut short or mix encodings. Save it "
                    "as UTF-8, or name its encoding with ",
                    Option("encoding"),
                    ".",
                )
            ) from None
        encoding, text = guess, data.decode(guess)
        words = re.findall(r'[^\s,;|"]+', next(row for row in lines(text) if not row.isascii()))
        sample = next((word[:60] for word in words if not word.isascii()), "")
        warn(
            Message(
                f"The file is not UTF-8, and was read as {guess}: line {line} has {sample!r}. If "
                "that looks wrong, name the code page with ",
                Option("encoding"),
                ".",
            ),
            DataWarning,
        )
    if encoding not in (None, "utf-8"):
        notes.append(f"Encoding: {encoding}.")
    return text


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", data[:200])
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    # Without a mark, UTF-16 shows by the zero half of each separator and digit.
    even, odd = data[:2000:2], data[1:2000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 4 + 5 * others.count(0):
            return encoding
    return None


def _code_page(data: bytes) -> str | None:
    words = re.findall(rb"[A-Za-z\x80-\xff]+", data)
    sample = b" ".join(list(dict.fromkeys(word for word in words if not word.isascii()))[:2000])
    valid = [word for word in sample.split() if _decodes(word, "utf-8")]
    if 3 * len(valid) >= len(sample.split()):
        # This much valid UTF-8 is no accident, and a code page would garble it.
        return None
    high = sum(byte > 127 for byte in sample)
    if sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample))) < high / 2:
        # Accents among Latin letters. Statistics on a few names cannot tell these pages apart,
        # but the wrong one tends to put symbols inside words, and the western one wins a tie.
        pages = [page for page in ("cp1252", "cp1250") if _decodes(data, page)]
        if pages:
            return max(pages, key=lambda page: sum(map(str.isalpha, sample.decode(page))))
    pages = [page for page in _OTHER_SCRIPTS if _decodes(data, page)]
    # On a few names, the case and the alphabet say more than the frequency of letters does.
    for page, pattern in _SCRIPTS.items() if high < 200 else ():
        if page in pages and re.fullmatch(pattern, data.decode(page)):
            return page
    import charset_normalizer

    rows = b"\n".join([row for row in data.splitlines() if not row.isascii()][:2000])
    best = charset_normalizer.from_bytes(rows, cp_isolation=pages).best() if pages else None
    return best.encoding if best else None


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


# --------------------------------------------------------------------------------------------------
# XML, checked before a library parses it.


def refuse_entities(data: bytes) -> None:
    """Refuse XML that declares entities, which can expand without bound. Other data pass."""
    parser, elements = expat.ParserCreate(), []

    def refuse(name: str, *_: object) -> None:
        raise ReadError(
            f"Line {parser.CurrentLineNumber} of the XML declares the entity {name!r}. "
            "Entities are not read; write their text in place."
        )

    parser.EntityDeclHandler = refuse
    parser.StartElementHandler = lambda name, _: elements.append(name)
    # They can be declared only above the first element.
    for start in range(0, len(data), 2**12):
        try:
            parser.Parse(data[start : start + 2**12])
        except expat.ExpatError:
            return
        if elements:
            return


def parse_xml(text: str, namespace: str) -> ElementTree.Element:
    """The root of an XML text. Elements in the namespace of the root are moved to `namespace`."""
    # The text is decoded already, and the declaration may name another encoding.
    data = re.sub(r"\A\s*<\?xml[^>]*>", "", text).encode(errors="replace")
    refuse_entities(data)
    try:
        root = ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise ReadError(f"The XML is damaged or cut short: {error}.") from None
    own = root.tag.rpartition("}")[0]
    for element in root.iter():
        space, _, name = element.tag.rpartition("}")
        if space == own:
            element.tag = f"{{{namespace}}}{name}"
    return root
