"""The content of a path, an open file or standard input: unpacked, and its format told."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from itertools import islice
from pathlib import PurePosixPath
from typing import IO, Any, AnyStr, NamedTuple, TypeAlias

from sbstats.errors import LimitError, OptionError, ReadError, SbstatsError, first_few
from sbstats.io.decoding import NOT_READ, lines
from sbstats.network.table.options import check_bytes, check_ratio
from sbstats.report.remedies import Message, Option, Tool


@contextmanager
def file_errors(action: str) -> Iterator[None]:
    """Raise an `OSError` of the block as an error of the package that is of the same kind too."""
    try:
        yield
    except (SbstatsError, BrokenPipeError):
        # A closed pipe is no fault of the input, and callers end quietly on it.
        raise
    except OSError as error:
        raise _file_error(type(error), f"Cannot {action}: {error.strerror or error}.") from None


def _file_error(kind: type[OSError], message: str) -> Exception:
    members = {"__reduce__": lambda _: (_file_error, (kind, message))}
    return type(kind.__name__, (SbstatsError, kind), members)(message)


@contextmanager
def damage_errors(what: str) -> Iterator[None]:
    """Libraries report a fault in a file by whichever error their code runs into."""
    try:
        yield
    except (SbstatsError, MemoryError):
        raise
    except Exception as error:
        text = f"The {what} is truncated, damaged or encrypted ({str(error).strip()[:200]})."
        raise ReadError(f"{text} Fetch or save it again.") from None


File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

_BY_BYTES = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "tar": rb"(?s).{257}ustar( {2})?\0",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[^\w\s,;|]",
    "stata": rb"<stata_dta>|[\x66-\x73][\0-\2]\x01[\0-\x08]",
    "spss": rb"\$FL[23]@\(#\)",
    "npz": rb"\x93NUMPY",
}
_STREAMS: dict[str, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
# What archivers and publishers put beside the data.
_BESIDE = re.compile(r"\.|readme|licen[cs]e|meta\.|ent\.|thumbs\.db", re.IGNORECASE)
_MAX_LAYERS = 4


class Content(NamedTuple):
    """What a file holds, and its name in lower case without the suffixes of compression.

    `format` is "workbook", "parquet", "stata", "spss" or "npz", or None for text. `member` is the
    user's choice, if no archive has used it up.
    """

    data: bytes | str
    name: str
    format: str | None
    member: str | int | None


def load_content(file: File, member: str | int | None, notes: list[str]) -> Content:
    """Read a file whole. Compression is told from the content, whatever the name says."""
    data, name = _read(file)
    for _ in range(_MAX_LAYERS):
        found = (x for x in _BY_BYTES if isinstance(data, bytes) and re.match(_BY_BYTES[x], data))
        if (kind := next(found, None)) not in (*_STREAMS, "zip", "tar"):
            return Content(data, name.lower(), kind, member)
        with damage_errors(f"{kind} archive"), io.BytesIO(data) as packed:
            if kind in _STREAMS:
                name, handle = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name), _STREAMS[kind](packed)
            elif kind == "tar":
                tar = tarfile.TarFile(fileobj=packed)
                name, member = _choose([part.name for part in tar if part.isfile()], member)
                handle = tar.extractfile(name)
            elif format := _zipped_format(archive := zipfile.ZipFile(packed)):
                return Content(data, name.lower(), format, member)
            else:
                name, member = _choose([x for x in archive.namelist() if x[-1:] != "/"], member)
                handle = archive.open(name)
            data = _bounded(handle, packed)
        notes.append(f"Unpacked: {kind}" + ("." if kind in _STREAMS else f", member {name!r}."))
    raise LimitError(f"The file is packed {_MAX_LAYERS} or more times over. Unpack it first.")


def _read(file: Any) -> tuple[Any, str]:
    if isinstance(file, str) and file == "-":
        file = getattr(sys.stdin, "buffer", sys.stdin)
    is_path = isinstance(file, str | os.PathLike)
    if not (is_path or hasattr(file, "read")):
        text = f"file must be a path, an open file or '-', not {type(file).__name__}. For data in "
        tools = (Tool("SignedNetwork.from_edges"), ", from_adjacency or from_networkx.")
        raise OptionError(Message(text, "memory use ", *tools))
    name = os.fsdecode(file) if is_path else str(getattr(file, "name", ""))
    with (
        damage_errors("path" if is_path else "open file, which may need binary mode,"),
        file_errors(f"read {name or 'the open file'}"),
        open(os.path.expanduser(name), "rb") if is_path else nullcontext(file) as handle,
    ):
        return _bounded(handle), os.path.basename(name)


def _bounded(handle: IO[AnyStr], packed: io.BytesIO | None = None) -> AnyStr | bytes:
    parts, size = [], 0
    while part := handle.read(2**24):
        size += len(part)
        check_bytes(size)
        if packed is not None:
            check_ratio(size, packed.tell())
        parts.append(part)
    return parts[0][:0].join(parts) if parts else b""


def _zipped_format(archive: zipfile.ZipFile) -> str | None:
    names = archive.namelist()
    is_workbook = {"[Content_Types].xml", "content.xml"} & {*names}
    if not (is_workbook or (names and all(name.endswith(".npy") for name in names))):
        return None
    check_bytes(sum(part.file_size for part in archive.infolist()))
    return "workbook" if is_workbook else "npz"


def _choose(names: list[str], member: str | int | None) -> tuple[str, str | int | None]:
    """The file to read, and the choice of a member if it must be one inside that file."""
    usual = [name for name in names if not _BESIDE.match(PurePosixPath(name).name)]
    named = [name for name in names if str(member) in (name, PurePosixPath(name).name)]
    if member is not None and len(named) == 1:
        return named[0], None
    # Pajek's and UCINET's files have members of their own.
    if len(usual) == 1 and (member is None or re.search(r"(?i)\.(paj|dl|dat|net)$", usual[0])):
        return usual[0], member
    text = f"The archive holds {first_few(names, 10) or 'nothing'}. Choose a file with "
    raise ReadError(Message(text, Option("member"), "."))


# --------------------------------------------------------------------------------------------------
# Telling the format of a text from its content, before anything parses it as a table.

_BY_START = {
    "pajek": r"(?i)\*(vertices|network|partition|vector)\b",
    "ucinet": r"(?is)dl\b(?=.*?\bn[rc]?(\s*=\s*|\s+)\d)[\s,:]*(n[rcm]?|format|labels|diagonal)\b",
    "gexf": r"(?s)<(?=.*?\bgexf\b)(\?xml.*?<|!--.*?<)?(\w+:)?gexf\b",
    "graphml": r"(?s)<(\?xml.*?<|!--.*?<|!DOCTYPE.*?<)?(\w+:)?graphml\b",
    "gml": r'graph\s*\[|Creator\s+"[^\n]*\n(Version[^\n]*\n)?graph\s*\[',
    "networkx": r"[^\n]+?[ \t,;|][^\n]+?[ \t,;|]\{('[^'\n]*': [^\n]*)?\}(\n|\Z)",
}
_BY_SUFFIX = {".sif": "sif", ".gml": "gml", ".graphml": "graphml", ".gexf": "gexf", ".mtx": "mtx"}
# Text that would pass for a table: markup, JSON, DOT, VNA, GDF, Tulip, LEDA and DIMACS.
_NO_TABLE = re.compile(
    r'(?i)\s*(<[?!]|<html|[\[{]\s*("[^"\n]*"\s*:|[\[{])|/[*/]|(strict\s+)?(di)?graph\b[^\n,;]*\s*\{'
    r"|\*(node|tie) |nodedef>|\(tlp\s|LEDA\.|(c .*\n)*p \w+ \d+ \d+\n[ae] )"
)
_NO_TABLE_SUFFIXES = (".lgl", ".tgf", ".por")


def text_format(text: str, name: str) -> str | None:
    """The format of a text by its first lines, then by its name; None for a delimited table."""
    if re.match(r"(?i)\s*%+MatrixMarket", text):
        return "mtx"
    filled = (line.strip() for line in lines(text[:100_000]))
    start = "\n".join(islice((line[:500] for line in filled if line and line[0] not in "#%"), 40))
    found = (kind for kind, pattern in _BY_START.items() if re.match(pattern, start))
    format = next(found, _BY_SUFFIX.get(suffix := PurePosixPath(name).suffix))
    if format is None and (_NO_TABLE.match(start) or suffix in _NO_TABLE_SUFFIXES):
        as_table = Message(" If it is a table, pass ", Option("format", "edgelist"), ".")
        raise ReadError(NOT_READ + as_table)
    return format
