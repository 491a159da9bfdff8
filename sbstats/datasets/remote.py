"""Published networks, downloaded on first use."""

import hashlib
import os
from pathlib import Path

from sbstats._options import check_choice
from sbstats.errors import ReadError, SbstatsError
from sbstats.io.read import read_network
from sbstats.io.source import file_errors
from sbstats.network.signed import SignedNetwork
from sbstats.report.remedies import Message, Tool

BASE_URL = "https://snap.stanford.edu/data/"
# The file of each network, and its SHA-256.
FILES = {
    "bitcoin_otc": (
        "soc-sign-bitcoinotc.csv.gz",
        "6424ac981dad3a019f697fc1b9fcd85c19d8d9f039797758e9ffb6fea100c373",
    ),
    "bitcoin_alpha": (
        "soc-sign-bitcoinalpha.csv.gz",
        "3a178611b9c2f39c9a0dc75936f28557317f1733319b49da4838232b3757cd76",
    ),
    "epinions": (
        "soc-sign-epinions.txt.gz",
        "214513a32f1375695ceab7d7581e463ebe44daa573492de699b0c5d1cf3dde60",
    ),
}


class DownloadError(SbstatsError, OSError):
    """A data set could not be fetched, or did not arrive as published."""


def load(name: str) -> SignedNetwork:
    """Load a published signed network.

    If the environment variable ``SBSTATS_DATA`` names a folder, the file is read from there and
    nothing is downloaded. Otherwise it is fetched once from the Stanford Network Analysis Project
    (SNAP) and kept in the user's cache folder. Either way its checksum is verified.

    Parameters
    ----------
    name : {"bitcoin_otc", "bitcoin_alpha", "epinions"}
        Ratings between traders on Bitcoin OTC (5,881 nodes) or Bitcoin Alpha (3,783 nodes), or
        trust and distrust between reviewers on Epinions (131,828 nodes).

    Returns
    -------
    SignedNetwork
        The Bitcoin networks keep their ratings from −10 to 10 and the time of each, in `ratings`.

    Notes
    -----
    SNAP states no terms of use. Credit the Bitcoin networks to Kumar, Spezzano, Subrahmanian and
    Faloutsos (ICDM 2016), and Epinions to Leskovec, Huttenlocher and Kleinberg (CHI 2010).
    """
    file, checksum = FILES[check_choice("name", name, FILES)]
    folder = os.environ.get("SBSTATS_DATA")
    path = _local(folder, file, checksum) if folder else _download(file, checksum)
    return read_network(path)


def _local(folder: str, file: str, checksum: str) -> Path:
    path = Path(folder).expanduser() / file
    way_out = f"Save {BASE_URL}{file} there, or unset SBSTATS_DATA to have it downloaded"
    with file_errors(f"read {path}"):
        if not path.exists():
            raise FileNotFoundError(f"SBSTATS_DATA is {folder}, which has no {file}. {way_out}")
        content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != checksum:
        raise ReadError(
            Message(
                f"{path} is not the published file: its checksum differs. {way_out}. To read it as "
                "it is, use ",
                Tool("read_network"),
                ".",
            )
        )
    return path


def _download(file: str, checksum: str) -> Path:
    import pooch

    url = BASE_URL + file
    way_out = f"You can also save {file} in a folder and set SBSTATS_DATA to that folder."
    try:
        return Path(pooch.retrieve(url, checksum, fname=file, path=pooch.os_cache("sbstats")))
    except (OSError, ValueError) as error:
        # pooch raises a plain ValueError for a wrong checksum, as urllib3 does for a bad proxy.
        if type(error) is ValueError and checksum in str(error):
            raise DownloadError(
                f"The download from {url} was discarded: its checksum is not that of the "
                f"published file. Try again. {way_out}"
            ) from None
        raise DownloadError(f"Cannot download {url} ({error}). {way_out}") from error
