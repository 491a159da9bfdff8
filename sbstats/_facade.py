"""The one door to what a public object holds.

Every public member is a promise. So a network, a model or a result keeps its arrays in a record
that users do not see, and the rest of the package gets that record from `inner`.
"""

from abc import abstractmethod
from copy import deepcopy
from pkgutil import resolve_name
from typing import Any, Generic, Self, TypeVar

from sbstats._state import State

#: Of saved results, and of pickled networks and models.
FORMAT_VERSION = 4

T = TypeVar("T")
F = TypeVar("F", bound="Facade[Any]")


class Facade(Generic[T]):
    """A public object around a private record."""

    _inner: T


class Storable(Facade[T]):
    """A public object that is pickled as plain data, so that no private class is a promise."""

    @abstractmethod
    def _restored(self, state: State) -> T:
        """The inverse of the record's ``state``."""

    def __getstate__(self) -> State:
        record: Any = self._inner
        return vars(self) | {"_inner": record.state() | {"version": FORMAT_VERSION}}

    def __setstate__(self, state: State) -> None:
        # By name, since the migrations know the classes that are built on this one.
        state = resolve_name("sbstats.stored.migrations:unpickled")(state)
        vars(self).update(state, _inner=self._restored(state["_inner"]))

    def __copy__(self) -> Self:
        return with_inner(self, self._inner)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        other = object.__new__(type(self))
        vars(other).update(deepcopy(vars(self) | {"_inner": None}, memo), _inner=self._inner)
        return other


def inner(public: Facade[T]) -> T:
    """The record behind a public object."""
    return public._inner


def with_inner(public: F, record: object) -> F:
    """A shallow copy of a public object, around another record."""
    other = object.__new__(type(public))
    vars(other).update(vars(public), _inner=record)
    return other
