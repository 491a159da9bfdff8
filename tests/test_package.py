import ast
import inspect
from pathlib import Path

import sbstats as sb

LAYERS = [
    "numerics",
    "network",
    "io",
    "plots",
    "inference",
    "formula",
    "models",
    "datasets",
    "evaluation",
    "cli",
]


def test_imports_run_down_the_layers_and_never_up():
    upward = []
    for height, layer in enumerate(LAYERS):
        for path in (Path(sb.__file__).parent / layer).glob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                parts = (node.module or "").split(".") if isinstance(node, ast.ImportFrom) else []
                if parts[:1] == ["sbstats"] and set(parts[1:2]) & set(LAYERS[height + 1 :]):
                    upward.append((path.name, node.module))
    assert upward == []


def test_every_public_name_loads_and_has_a_docstring():
    for module in (sb, sb.datasets):
        assert [name for name in module.__all__ if not inspect.getdoc(getattr(module, name))] == []
