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
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, TypeAlias

from sbstats.errors import LimitError, OptionError, ReadError, SbstatsError, first_few
from sbstats.io.decoding import lines
from sbstats.network.table.options import check_bytes, check_ratio
from sbstats.report.remedies import Message, Option, Tool

# --------------------------------------------------------------------------------------------------
# Errors of the file system, as errors of the package.


class FileError(SbstatsError, OSError):
    """A file cannot be opened, read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """There is no such file."""


class ForbiddenFileError(FileError, PermissionError):
    """The file may not be read or written."""


class FolderError(FileError, IsADirectoryError):
    """A folder was given in place of a file."""


class NotAFolderError(FileError, NotADirectoryError):
    """Part of the path is not a folder."""


_KINDS: dict[type[OSError], type[FileError]] = {
    FileNotFoundError: MissingFileError,
    PermissionError: ForbiddenFileError,
    IsADirectoryError: FolderError,
    NotADirectoryError: NotAFolderError,
}


@contextmanager
def file_errors(action: str) -> Iterator[None]:
    """Raise an `OSError` of the block as the package's error of the same kind."""
    try:
        yield
    except (SbstatsError, BrokenPipeError):
        # A closed pipe is no fault of the input, and callers end quietly on it.
        raise
    except OSError as error:
        failure = _KINDS.get(type(error), FileError)(f"Cannot {action}: {error.strerror or error}.")
        failure.errno = error.errno
        raise failure from None


# --------------------------------------------------------------------------------------------------
# Getting the content of a path, an open file or standard input, unpacked.

File: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

_STREAMS = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
# What archivers and publishers put beside the data.
_BESIDE = re.compile(r"\.|readme|licen[cs]e|meta\.|ent\.|thumbs\.db", re.IGNORECASE)
_DAMAGE = (
    *(EOFError, OSError, RuntimeError, ValueError),
    *(zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError),
)
_MAX_LAYERS = 4


class Content(NamedTuple):
    """What a file holds, and its name in lower case without the suffixes of compression.

    `format` is "xlsx", "parquet", "stata", "spss" or "npz", or None for text. `member` is the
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
        kind = None if isinstance(data, str) else _packing(data)
        if kind is None or isinstance(data, str):
            format = None if isinstance(data, str) else binary_format(data, name.lower())
            return Content(data, name.lower(), format, member)
        packed = io.BytesIO(data)
        try:
            if kind == "zip":
                with zipfile.ZipFile(packed) as archive:
                    files = [each for each in archive.namelist() if each[-1:] != "/"]
                    if format := _zipped_format(files):
                        check_bytes(sum(part.file_size for part in archive.infolist()))
                        return Content(data, name.lower(), format, member)
                    name, member = _choose(files, member)
                    check_bytes(archive.getinfo(name).file_size)
                    data = _bounded(archive.open(name), packed)
            elif kind == "tar":
                with tarfile.open(fileobj=packed) as tar:
                    name, member = _choose([part.name for part in tar if part.isfile()], member)
                    data = _bounded(tar.extractfile(name))
            else:
                data = _bounded(_STREAMS[kind][1](packed), packed)  # type: ignore[operator]
                name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name)
        except (ReadError, LimitError):
            raise
        except _DAMAGE as error:
            raise ReadError(
                f"The {kind} archive is truncated, damaged or encrypted ({error}). "
                "Download or pack it again."
            ) from None
        notes.append(f"Unpacked: {kind}" + ("." if kind in _STREAMS else f", member {name!r}."))
    raise LimitError(f"The file is packed {_MAX_LAYERS} or more times over. Unpack it first.")


def _read(file: Any) -> tuple[bytes | str, str]:
    if isinstance(file, str) and file == "-":
        file = getattr(sys.stdin, "buffer", sys.stdin)
    if isinstance(file, str | os.PathLike):
        name = os.fsdecode(file)
        if re.match(r"(https?|ftp)://", name):
            raise MissingFileError(f"Cannot read {name}: download it first, and give its path.")
        if "\0" in name:
            raise OptionError("A path cannot hold a NUL character.")
        path = Path(os.path.expanduser(name))
        with file_errors(f"read {name}"), path.open("rb") as handle:
            check_bytes(os.fstat(handle.fileno()).st_size)
            return _bounded(handle), path.name
    if not hasattr(file, "read"):
        raise OptionError(
            Message(
                f"file must be a path, an open file or '-', not {type(file).__name__}. For data "
                "in memory use ",
                Tool("SignedNetwork.from_edges"),
                ", from_adjacency or from_networkx.",
            )
        )
    try:
        with file_errors("read the open file"):
            return _bounded(file), str(getattr(file, "name", ""))
    except UnicodeError as error:
        raise ReadError(
            f"The file was opened as text in an encoding that does not fit it ({error}). "
            "Pass its path, or open it in binary mode."
        ) from None
    except LimitError:
        raise
    except (ValueError, EOFError, zlib.error) as error:
        raise ReadError(f"Cannot read the open file: {error}.") from None


def _bounded(handle: Any, packed: io.BytesIO | None = None) -> Any:
    parts, size = [], 0
    while part := handle.read(2**24):
        size += len(part)
        check_bytes(size)
        if packed is not None:
            check_ratio(size, packed.tell())
        parts.append(part)
    return parts[0][:0].join(parts) if parts else b""


def _packing(data: bytes) -> str | None:
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "zip"
    if data[257:263] == b"ustar\0" or data[257:265] == b"ustar  \0":
        return "tar"
    return next((kind for kind, (magic, _) in _STREAMS.items() if re.match(magic, data)), None)


def _zipped_format(names: list[str]) -> str | None:
    if "mimetype" in names and "content.xml" in names:
        raise ReadError("This is an OpenDocument file. Save it as xlsx or CSV.")
    if "xl/workbook.xml" in names:
        return "xlsx"
    if "[Content_Types].xml" in names:
        raise ReadError("This is an Office file, but no xlsx workbook. Save it as xlsx or CSV.")
    return "npz" if names and all(name.endswith(".npy") for name in names) else None


def _choose(names: list[str], member: str | int | None) -> tuple[str, str | int | None]:
    """The file to read, and the choice of a member if it must be one inside that file."""
    if not names:
        raise ReadError("The archive is empty.")
    usual = [name for name in names if not _BESIDE.match(PurePosixPath(name).name)]
    named = [name for name in names if str(member) in (name, PurePosixPath(name).name)]
    if member is not None and len(named) == 1:
        return named[0], None
    holds_several = usual and PurePosixPath(usual[0]).suffix.lower() in (
        ".paj",
        ".dl",
        ".dat",
        ".net",
    )
    if len(usual) == 1 and (member is None or holds_several):
        return usual[0], member
    raise ReadError(
        Message(
            f"The archive holds {first_few(names, 10)}. Choose one with ", Option("member"), "."
        )
    )


# --------------------------------------------------------------------------------------------------
# Telling the format of a file from its content, before anything parses it as a table.

_BY_BYTES = {
    "parquet": rb"PAR1[^\w\s,;|]",
    "stata": rb"<stata_dta>|[\x66-\x73][\0-\2]\x01[\0-\x08]",
    "spss": rb"\$FL[23]@\(#\)",
    "npz": rb"\x93NUMPY",
}
_BY_START = {
    "pajek": r"(?i)\*(vertices|network|partition|vector)\b",
    "ucinet": r"(?is)dl\b(?=.*?\bn[rc]?(\s*=\s*|\s+)\d)[\s,:]*(n[rcm]?|format|labels|diagonal)\b",
    "gexf": r"(?s)<(?=.*?\bgexf\b)(\?xml.*?<|!--.*?<)?(\w+:)?gexf\b",
    "graphml": r"(?s)<(\?xml.*?<|!--.*?<|!DOCTYPE.*?<)?(\w+:)?graphml\b",
    "gml": r'graph\s*\[|Creator\s+"[^\n]*\n(Version[^\n]*\n)?graph\s*\[',
    "networkx": r"[^\n]+?[ \t,;|][^\n]+?[ \t,;|]\{('[^'\n]*': [^\n]*)?\}(\n|\Z)",
}
_BY_SUFFIX = {".sif": "sif", ".gml": "gml", ".graphml": "graphml", ".gexf": "gexf", ".mtx": "mtx"}


def _then(conversion: str) -> str:
    return Message(f"Load it with {conversion} and use ", Tool("SignedNetwork.from_edges"), ".")


# Formats that are not read: how each begins, what it is, and how to convert it.
_OTHER_BYTES = [
    (rb"\xd0\xcf\x11\xe0", "an old (.xls) or encrypted workbook", "Save it as xlsx or CSV."),
    (
        rb"RD[ABX][23]\n|[XB]\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n",
        "R data",
        "Load it in R, and save the edges with write.csv; igraph::as_data_frame lists those of a "
        "graph.",
    ),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "SAS data", _then("pandas.read_sas")),
    (rb"MATLAB \d\.\d MAT-file", "MATLAB data", "Save the matrix as CSV with writematrix."),
    (rb"\x89HDF\r\n", "HDF5", _then("pandas.read_hdf")),
    (rb"ARROW1\0|FEA1\0", "Feather", _then("pandas.read_feather")),
    (rb"SQLite format 3\0", "an SQLite database", _then("pandas.read_sql")),
    (rb"\x80[\2-\5][\x95c(}\]]", "a Python pickle", _then("pandas.read_pickle, if you trust it,")),
    (rb"%PDF-\d", "a PDF document", "Copy its table into a spreadsheet, and save that as CSV."),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", "Unpack it with zstd -d."),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", "Unpack it first."),
]
_THROUGH_GEPHI = "Open it in Gephi, and export it as GraphML."
_AS_TABLE = "Rewrite it with a source, a target and a sign on each line."
_OTHER_TEXT = [
    (r"(?i)<!doctype html|<html", "a web page", "Download the raw file."),
    (r'[\[{]\s*("[^"\n]*"\s*:|[\[{])', "JSON", _then("the module json")),
    (
        r'(?is)(/\*.*?\*/\s*|//[^\n]*\n)*+(strict\s+)?(di)?graph\s*("[^"]*"|\w+)?\s*\{',
        "in Graphviz's DOT language",
        Message(
            "Load it with networkx.nx_pydot.read_dot and use ",
            Tool("SignedNetwork.from_networkx"),
            ".",
        ),
    ),
    (r"(?i)\*(node|tie) (data|properties)", "in NetDraw's VNA format", _THROUGH_GEPHI),
    (r"(?i)nodedef>", "in the GDF format", _THROUGH_GEPHI),
    (r"\(tlp\s", "in Tulip's format", _THROUGH_GEPHI),
    (r"(c .*\n)*p \w+ \d+ \d+\n[ae] ", "in the DIMACS format", _AS_TABLE),
    (
        r"([A-Za-z]+):[^\s,;|]*\n(\w+:.*\n)+\1:",
        "blocks of records and no table of edges",
        _AS_TABLE,
    ),
    (r"LEDA\.GRAPH", "in LEDA's format", "Convert it with networkx.read_leda and write_graphml."),
    (r"<\?xml", "XML, but neither GraphML nor GEXF", "Export it as one of those, or as CSV."),
]
_LGL = ("in the LGL format", "Convert it with igraph's Graph.Read_Lgl and write_graphml.")
_OTHER_SUFFIXES = {
    **dict.fromkeys((".##h", ".##d"), ("a binary UCINET data set", "Export it as DL in UCINET.")),
    ".lgl": _LGL,
    ".tgf": ("in the Trivial Graph Format", _THROUGH_GEPHI),
    ".por": ("portable SPSS data", "Save it as .sav in SPSS."),
}


def binary_format(data: bytes, name: str) -> str | None:
    """The format of a file that is no text; None for text. One that is not read is an error."""
    for pattern, kind, way_out in _OTHER_BYTES:
        if re.match(pattern, data):
            raise ReadError(_not_read(kind, way_out))
    if (suffix := PurePosixPath(name).suffix) in _OTHER_SUFFIXES:
        raise ReadError(_not_read(*_OTHER_SUFFIXES[suffix]))
    return next((kind for kind, pattern in _BY_BYTES.items() if re.match(pattern, data)), None)


def text_format(text: str, name: str) -> str | None:
    """The format of a text by its first lines, then by its name; None for a delimited table."""
    if re.match(r"(?i)\s*%+MatrixMarket", text):
        return "mtx"
    if _is_lgl(text[:100_000]):
        raise ReadError(_not_read(*_LGL))
    filled = (line.strip() for line in lines(text[:100_000]))
    start = "\n".join(islice((line[:500] for line in filled if line and line[0] not in "#%"), 40))
    found = (kind for kind, pattern in _BY_START.items() if re.match(pattern, start))
    if format := next(found, None):
        return format
    format = _BY_SUFFIX.get(PurePosixPath(name).suffix)
    for pattern, kind, way_out in _OTHER_TEXT:
        if re.match(pattern, start) and not (format and kind.startswith("XML")):
            as_table = Message(" If it is a table, pass ", Option("format", "edgelist"), ".")
            raise ReadError(_not_read(kind, way_out) + (as_table if kind == "JSON" else ""))
    return format


def _is_lgl(text: str) -> bool:
    """Whether lines such as "# a" name nodes, each above its neighbours and their weights."""
    if not re.match(r"# \S+\r?\n", text):
        return False
    rows = [line.split() for line in lines(text) if line.strip()]
    heads = {row[-1] for row in rows if row[0] == "#"}
    return len(heads) > 1 and max(map(len, rows)) == 2 and any(row[0] in heads for row in rows)


def _not_read(kind: str, way_out: str) -> str:
    return Message(f"The file is {kind}, which is not read. ", way_out)
