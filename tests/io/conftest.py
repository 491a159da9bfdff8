import io
import warnings

import pytest

from sbstats.errors import DataWarning
from sbstats.io.read import read_network


@pytest.fixture(autouse=True)
def no_unexpected_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        yield


@pytest.fixture
def read():
    """Read text or bytes as the content of a file."""

    def read(content, **options):
        data = content.encode() if isinstance(content, str) else content
        return read_network(io.BytesIO(data), **options)

    return read


@pytest.fixture
def edges(read):
    """The edges in some content, or of a network, as a set of (source, target, sign)."""

    def edges(content, **options):
        network = read(content, **options) if isinstance(content, str | bytes) else content
        return set(map(tuple, network.to_frame().to_numpy(dtype=object).tolist()))

    return edges
