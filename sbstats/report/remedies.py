"""Messages whose remedies are data, so that Python prints keywords and the command line flags."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias


@dataclass(frozen=True)
class Option:
    """An argument to set: ``Option("method", "firth")``. Without a value it reads ``method=``."""

    name: str
    value: object = ...

    def __str__(self) -> str:
        return f"{self.name}={'' if self.value is ... else repr(self.value)}"


@dataclass(frozen=True)
class Tool:
    """A class or function to use: ``Tool("SignedHurdleModel")``, ``Tool("trim()")``."""

    name: str

    def __str__(self) -> str:
        return self.name


Remedy: TypeAlias = Option | Tool
Speller: TypeAlias = Callable[[Remedy], str]


class Message(str):
    """Text made of words and remedies. As a string, it spells the remedies for Python.

    It serves wherever a string does: as the message of an error, a warning or a note. ``+`` and
    `joined` keep the remedies; an f-string keeps only their Python spelling.
    """

    parts: tuple[str | Remedy, ...]

    def __new__(cls, *parts: str | Remedy) -> Self:
        flat = tuple(p for part in parts for p in getattr(part, "parts", [part]))
        message = super().__new__(cls, "".join(map(str, flat)))
        message.parts = flat
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def joined(texts: Iterable[str | Remedy], separator: str = " ") -> Message:
    """``separator.join(texts)``, keeping the remedies."""
    return Message(*[part for text in texts for part in (separator, text)][1:])


def message_of(problem: BaseException) -> str:
    """The message of an error or a warning, with its remedies."""
    first = problem.args[0] if problem.args else None
    return first if isinstance(first, Message) else str(problem)


def spell(text: str, speller: Speller) -> str:
    """The text with each remedy as `speller` writes it."""
    parts = text.parts if isinstance(text, Message) else [text]
    return "".join(part if isinstance(part, str) else speller(part) for part in parts)


class Note(NamedTuple):
    """A line of a summary. With a `category`, it is also raised as a warning.

    A note that `is_routine` changes nothing that the user should do. Only full listings have it.
    """

    text: str
    category: type[Warning] | None = None
    is_routine: bool = False


def routine(text: str) -> Note:
    """A note for full listings only."""
    return Note(text, is_routine=True)
