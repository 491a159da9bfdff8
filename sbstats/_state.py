"""The type of what is saved."""

from typing import Any, TypeAlias

#: What a ``state`` method gives and its ``restore`` takes: arrays, scalars, and lists, tuples and
#: dicts of them. Each key has its own type, and the keys are the format of saved files.
State: TypeAlias = dict[str, Any]
