"""Rules on the package as a whole, which no single file shows."""

import ast
import graphlib
from collections import defaultdict
from pathlib import Path

import grimp

import celltruth

PACKAGE = Path(celltruth.__file__).parent


def test_no_files_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    graph = grimp.build_graph("celltruth", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # This raises on a circle.
    assert order.index("celltruth.core.errors") < order.index("celltruth.lab.simulate")


def test_no_class_name_stands_for_two_things():
    files_by_name = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                files_by_name[node.name.lstrip("_")].append(str(path.relative_to(PACKAGE)))
    assert "Cell" in files_by_name
    assert {name: files for name, files in files_by_name.items() if len(files) > 1} == {}
