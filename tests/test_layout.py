"""Rules for the source tree that import-linter cannot state."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import gridflock

PACKAGE = Path(gridflock.__file__).parent


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


def nodes_by_module(kind):
    trees = {module_name(path): ast.parse(path.read_bytes()) for path in PACKAGE.rglob("*.py")}
    return {
        module: [node for node in ast.walk(tree) if isinstance(node, kind)]
        for module, tree in trees.items()
    }


def test_no_class_name_is_used_twice():
    classes = nodes_by_module(ast.ClassDef).values()
    counts = Counter(node.name.lstrip("_") for nodes in classes for node in nodes)
    assert len(counts) > 200 and [name for name, count in counts.items() if count > 1] == []


def test_no_files_import_each_other_in_a_circle():
    imports = nodes_by_module(ast.ImportFrom)

    def source(node, name):
        return f"{node.module}.{name}" if f"{node.module}.{name}" in imports else node.module

    graph = {
        module: {source(node, alias.name) for node in nodes for alias in node.names}
        for module, nodes in imports.items()
    }
    # It raises CycleError, which names the circle.
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("gridflock.config.errors") < order.index("gridflock.cli")
