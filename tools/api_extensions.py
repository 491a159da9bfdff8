"""Help griffe, the parser behind the API reference, to read this package."""

import re
from typing import Any

import griffe

import sbstats


class PublicNames(griffe.Extension):
    """Alias the names in ``sbstats.__all__``, which load lazily and so elude a static parser."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        if pkg.name == "sbstats":
            for name in set(sbstats.__all__) - set(pkg.members):
                home = getattr(sbstats, name).__module__
                pkg.set_member(name, griffe.Alias(name, f"{home}.{name}"))


class TypesAsWritten(griffe.Extension):
    """Show each parameter's type as its docstring has it, and leave defaults to the signature.

    griffe takes the first of ``{"a", "b"}`` for the default, and gives all the names on one line
    the type and the default of the first.
    """

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        if not obj.docstring or "Parameters\n---" not in obj.docstring.value:
            return
        text = re.split(r"\n\w+\n---", obj.docstring.value.partition("Parameters\n---")[2])[0]
        lines = re.findall(r"^(\w[\w, ]*) : (.+)", text, re.MULTILINE)
        types = {name: written for names, written in lines for name in names.split(", ")}
        for section in obj.docstring.parsed:
            if section.kind is griffe.DocstringSectionKind.parameters:
                for parameter in section.value:
                    parameter.annotation, parameter.value = types.get(parameter.name), None
