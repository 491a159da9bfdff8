import graphlib
import inspect

import grimp
import pytest

import sbstats as sb

#: From the bottom up. Modules outside these parts lie below them all.
PARTS = [
    "numerics",
    "report",
    "network",
    "io",
    "formula",
    "interface",
    "beta",
    "mixed",
    "fits",
    "stored",
    "plots",
    "inference",
    "results",
    "models",
    "datasets",
    "evaluation",
    "cli",
    "__main__",
]


@pytest.fixture(scope="module")
def imports():
    """What each module imports, in any form: relative, inside a function or for annotations."""
    graph = grimp.build_graph("sbstats", cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}


def height(module):
    part = [*module.split("."), ""][1]
    if module == "sbstats.stored.pickles":  # It names classes, and imports none.
        return -1
    return PARTS.index(part) if part in PARTS else -1


def test_imports_run_down_the_parts_and_never_up(imports):
    pairs = [(module, used) for module in imports for used in imports[module]]
    assert len(pairs) > 300
    assert [(module, used) for module, used in pairs if height(used) > height(module)] == []


def test_only_the_command_line_imports_the_package_itself(imports):
    """Its names load lazily, so importing it would hide an import from the other two tests."""
    users = [module for module in imports if "sbstats" in imports[module]]
    assert [module for module in users if not module.startswith("sbstats.cli")] == []


def test_no_files_import_each_other_in_a_circle(imports):
    assert set(graphlib.TopologicalSorter(imports).static_order()) == set(imports)


def test_every_public_name_loads_and_has_a_docstring():
    for module in (sb, sb.datasets):
        assert [name for name in module.__all__ if not inspect.getdoc(getattr(module, name))] == []


def test_every_public_class_and_function_has_an_example():
    values = [getattr(module, name) for module in (sb, sb.datasets) for name in module.__all__]
    # Errors need none, and the example of `load` would download.
    exempt = (sb.datasets, sb.datasets.load)
    shown = [v for v in values if v not in exempt and "errors" not in v.__module__]
    assert [value.__name__ for value in shown if ">>>" not in value.__doc__] == []


def test_the_two_kinds_of_model_do_not_know_each_other(imports):
    used = {x for module in imports if module.startswith("sbstats.mixed") for x in imports[module]}
    assert "sbstats.interface.layers" in used
    assert [module for module in used if module.startswith("sbstats.beta")] == []
