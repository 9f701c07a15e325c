"""What the package loads, what it exposes, and which way its imports run."""

import ast
import importlib
import subprocess
import sys

import pytest

from tests.common import ROOT

PUBLIC = [
    "",
    ".curves",
    ".datasets",
    ".exceptions",
    ".plotting",
    ".sequential",
    ".simulation",
    ".validation",
]
# A part may import only from itself and from the rows above it.
LAYERS = [
    {"_version", "exceptions", "core", "datasets", "_results", "_snapshot", "_batches"},
    {"_warn", "_pipelines"},
    {"inputs"},
    {"curves", "_base", "_adjustment", "_schemes"},
    {"_calendar"},
    {"_design", "_analysis"},
    {"_looks"},
    {"_reports"},
    {"analysis", "multiarm", "regression", "estimates", "planning", "selection", "validation"},
    {"_wrapper", "subgroups", "tipping", "rerandomization"},
    {"multiarm_planning", "sequential"},
    {"_reviewing"},
    {"review"},
    {"simulation", "plotting"},
    {"_migration"},
]
DEFERRED = {"rmst_aug._migration"}  # loaded only when a pickle is opened


def imports(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    tree.body = [node for node in tree.body if not isinstance(node, ast.If)]  # only for types
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_importing_loads_neither_lifelines_nor_matplotlib():
    code = "import sys, rmst_aug; print({'lifelines', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip()
        == "set()"
    )


def test_imports_run_one_way():
    depth = {part: number for number, layer in enumerate(LAYERS) for part in layer}
    for path in (ROOT / "rmst_aug").rglob("*.py"):
        part = path.relative_to(ROOT / "rmst_aug").parts[0].removesuffix(".py")
        for module in set(imports(path)) - DEFERRED if part != "__init__" else ():
            package, *inner = module.split(".")
            if package == "rmst_aug":
                assert inner[0] == part or depth[inner[0]] < depth[part], (path, module)
            assert part != "core" or package not in ("pandas", "sklearn"), (path, module)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_is_in_the_reference(name):
    module = importlib.import_module(f"rmst_aug{name}")
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    documented = [n for n in module.__all__ if callable(getattr(module, n))]
    assert [n for n in documented if f"::: rmst_aug{name}.{n}\n" not in reference] == []
