"""What the package loads, what it exposes, and which way its imports run."""

import ast
import importlib
import subprocess
import sys
from graphlib import TopologicalSorter

import pytest

import rmst_aug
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
    {"_version", "exceptions", "_core", "datasets"},
    {"_warn", "_isolation"},
    {"_inputs"},
    {"curves", "_sklearn"},
    {"_text"},
    {"analysis", "planning"},
    {"prognosis", "selection", "sequential"},
    {"simulation", "plotting", "validation"},
    {"_compat"},
    {"__init__"},
]
RELEASED = {
    "analysis": ["AugmentedRMST"],
    "estimates": ["pseudo_values", "restricted_mean"],
    "multiarm": ["MultiArmRMST"],
    "multiarm_planning": ["MultiArmPlanner"],
    "planning": ["RMSTPowerPlanner"],
    "regression": ["RMSTRegressor"],
    "review": ["ReviewResult", "blinded_review"],
    "selection": ["ForwardE2Selector"],
    "subgroups": ["SubgroupResult", "subgroup_analysis"],
}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "rmst_aug").rglob("*.py")
}


def imports(path):
    """Every module that it imports, inside functions and for types too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in SOURCES else node.module for name in inner)


def test_importing_loads_neither_lifelines_nor_matplotlib():
    code = "import sys, rmst_aug; print({'lifelines', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip()
        == "set()"
    )


def test_imports_run_one_way():
    depth = {part: number for number, layer in enumerate(LAYERS) for part in layer}
    for path in SOURCES.values():
        part = path.relative_to(ROOT / "rmst_aug").parts[0].removesuffix(".py")
        for module in imports(path):
            package, *inner = module.split(".")
            if package == "rmst_aug":
                assert inner[0] == part or depth[inner[0]] < depth[part], (path, module)
            assert part != "_core" or package not in ("pandas", "sklearn"), (path, module)


def test_no_module_imports_another_in_a_cycle():
    graph = {name: set(imports(path)) & set(SOURCES) for name, path in SOURCES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


@pytest.mark.parametrize("path", RELEASED)
def test_released_import_paths(path):
    exec(f"from rmst_aug.{path} import *", names := {})
    for name in RELEASED[path]:
        assert names[name] is getattr(getattr(rmst_aug, path), name) is getattr(rmst_aug, name)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_is_in_the_reference(name):
    module = importlib.import_module(f"rmst_aug{name}")
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    documented = [n for n in module.__all__ if callable(getattr(module, n))]
    if not name:  # these are documented with the rest of rmst_aug.sequential
        documented = [n for n in documented if n not in rmst_aug.sequential.__all__]
    assert [n for n in documented if f"| `rmst_aug{name}.{n}` |" not in reference] == []
