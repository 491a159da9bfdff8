"""The errors and warnings of the package."""

import inspect
import warnings
from collections.abc import Hashable, Iterable
from itertools import islice
from pathlib import Path
from types import FrameType

REMOVED = (
    "This needs the network's rows or pairs, which remove_data() dropped, or which the results of "
    "update() do not have."
)


class SbstatsError(Exception):
    """Base of every error that input can cause."""


class NetworkError(SbstatsError, ValueError):
    """The data do not make a valid signed network, or not one that the model can take."""


class ReadError(NetworkError):
    """A file cannot be read as a network, or can be read in more than one way."""


class OptionError(SbstatsError, ValueError):
    """An argument has a value that is not allowed."""


class FormulaError(OptionError):
    """A formula or its covariates cannot be used."""


class LimitError(SbstatsError, ValueError):
    """The request is beyond a stated limit of size."""


class NotSupportedError(SbstatsError, NotImplementedError):
    """The operation has no meaning for this model."""


class UnknownNodeError(SbstatsError, KeyError, ValueError):
    """A label is not a node of the network."""

    # KeyError would print the message in quotes.
    __str__ = Exception.__str__


class EstimationError(SbstatsError, ValueError):
    """The estimator has no finite solution.

    Attributes
    ----------
    nodes : list
        Labels of all the nodes at fault; empty where no node can be singled out.
    """

    def __init__(self, message: str, nodes: Iterable[Hashable] = ()) -> None:
        super().__init__(message)
        self.nodes = list(nodes)


class SbstatsWarning(UserWarning):
    """Base of the package's own warnings."""


class DataWarning(SbstatsWarning):
    """The input was usable, but may not mean what its author intended."""


class BoundaryWarning(SbstatsWarning):
    """An estimate lies on the edge of its range."""


class MisfitWarning(SbstatsWarning):
    """The model does not describe the data in a way that changes how to read the ranking."""


class ApproximationWarning(SbstatsWarning):
    """A standard error or a reference distribution is not the usual one, or is unreliable."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first line on the stack that lies outside the package."""
    package = str(Path(__file__).parent)
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def first_few(values: Iterable[object], shown: int = 5) -> str:
    """List the first few values for a message: ``'a', 'b' and 7 more``."""
    rest = iter(values)
    text = ", ".join(show(value) for value in islice(rest, shown))
    more = sum(1 for _ in rest)
    return f"{text} and {more:,} more" if more else text


def show(value: object) -> str:
    """The ``repr`` of a value, without NumPy's wrapping of scalars."""
    is_numpy_scalar = type(value).__module__ == "numpy" and getattr(value, "ndim", 1) == 0
    return repr(value.item() if is_numpy_scalar else value)  # type: ignore[attr-defined]
