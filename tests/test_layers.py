"""Each layer of the package imports only earlier ones, and no modules import each other."""

import ast
from collections.abc import Iterator
from graphlib import TopologicalSorter
from pathlib import Path

import riskset

ROOT = Path(riskset.__file__).parent
# Those on one level do not import each other either.
LEVELS = [
    {"_native", "_former"},
    {"_base"},
    {"_data"},
    {"_terms", "datasets", "distributions"},
    {"_reshape", "_execution", "_plot"},
    {"_models"},
    {"_estimators"},
]
LEVEL = {layer: level for level, layers in enumerate(LEVELS) for layer in layers}
FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imported(path: Path) -> Iterator[str]:
    """The package's modules that a file imports, also within functions or only for types."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in FILES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                if name in FILES or name == "riskset._native":
                    yield name
                elif node.module in FILES:
                    yield node.module


IMPORTS = {name: set(imported(path)) for name, path in FILES.items()}


def test_a_layer_imports_only_earlier_ones() -> None:
    def may_import(module: str, other: str) -> bool:
        own, theirs = module.split(".")[1], other.partition(".")[2].split(".")[0]
        return own == theirs or LEVEL.get(theirs, len(LEVELS)) < LEVEL[own]

    pairs = [(name, other) for name in IMPORTS.keys() - {"riskset"} for other in IMPORTS[name]]
    assert len(pairs) > len(FILES)
    assert sorted(pair for pair in pairs if not may_import(*pair)) == []


def test_no_modules_import_each_other() -> None:
    TopologicalSorter(IMPORTS).prepare()
