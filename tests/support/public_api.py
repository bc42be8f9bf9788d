"""The public API as text. `make api` writes it to tests/public_api.txt.

Annotations are taken as written, so that the text is the same under every version of Python, NumPy
and Polars. Result columns are those of the tables that the user's script collects.
"""

import ast
import inspect
import re
import runpy
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import riskset as rs

TESTS = Path(__file__).parents[1]
LISTING = TESTS / "public_api.txt"
USER_SCRIPT = TESTS / "typing" / "user_script.py"


def exported(module=rs) -> Iterator[tuple[str, object]]:
    """Every public function and class, with its full name."""
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from exported(value)
        else:
            yield f"{module.__name__}.{name}", value


def members(cls: type) -> dict[str, list[ast.stmt]]:
    """The statements that define each public member, inherited or not. Overloads make several."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("riskset"):
            own = {}
            for node in _definition(base).body:
                own.setdefault(_name(node), []).append(node)
            found |= own
    public = [name for name in found if name == "__init__" or not name.startswith("_")]
    return {name: found[name] for name in public}


def listing(tables) -> str:
    lines = []
    for name, value in exported():
        if not inspect.isclass(value):
            lines.append(name + _signature(_definition(value)))
            continue
        bases = [base.__name__ for base in value.__mro__[1:-1] if _is_public(base)]
        lines.append(f"class {name}({', '.join(bases)})")
        # Fields keep their order where it is that of the constructor's arguments.
        own = members(value)
        for member in own if issubclass(value, rs.distributions.Distribution) else sorted(own):
            lines += [f"{name}.{member}{_signature(node)}" for node in own[member]]
    columns = [
        f"{name}: {', '.join(f'{column} {dtype}' for column, dtype in table.schema.items())}"
        for name, table in sorted(tables.items())
    ]
    sections = {"Names": lines, "Types of argument": _aliases(lines), "Result columns": columns}
    return "\n".join(f"# {title}\n" + "\n".join(text) + "\n" for title, text in sections.items())


def _is_public(cls: type) -> bool:
    return not cls.__module__.startswith("riskset") or any(cls is v for _, v in exported())


@cache
def _statements(path: Path) -> list[ast.stmt]:
    return ast.parse(path.read_text(encoding="utf-8")).body


def _definition(value) -> ast.stmt:
    statements = _statements(Path(inspect.getsourcefile(inspect.unwrap(value))))
    return next(node for node in statements if _name(node) == value.__name__)


def _name(node: ast.stmt) -> str:
    return (
        ast.unparse(node.target) if isinstance(node, ast.AnnAssign) else getattr(node, "name", "_")
    )


def _signature(node: ast.stmt) -> str:
    if isinstance(node, ast.AnnAssign):
        return f": {ast.unparse(node.annotation)}"
    if any(ast.unparse(decorator).endswith("property") for decorator in node.decorator_list):
        return f": {ast.unparse(node.returns)}"
    return f"({ast.unparse(node.args)}) -> {ast.unparse(node.returns)}"


def _aliases(lines: list[str]) -> list[str]:
    """The type aliases and keyword sets that `lines` use, directly or through each other."""
    defined = {}
    for path in sorted(Path(rs.__file__).parent.rglob("*.py")):
        for node in _statements(path):
            if isinstance(node, ast.AnnAssign) and ast.unparse(node.annotation) == "TypeAlias":
                text = ast.unparse(node.value)
            elif isinstance(node, ast.ClassDef) and "TypedDict" in map(ast.unparse, node.bases):
                text = ", ".join(ast.unparse(n) for n in node.body if isinstance(n, ast.AnnAssign))
            else:
                continue
            defined.setdefault(_name(node), []).append(f"{_name(node)} = {text}")
    used, unread = [], list(lines)
    while unread:
        for word in re.findall(r"(?<![.\w])\w+", unread.pop()):
            found = defined.pop(word, [])
            used += found
            unread += found
    return sorted(set(used))


if __name__ == "__main__":
    LISTING.write_text(listing(runpy.run_path(str(USER_SCRIPT))["tables"]), encoding="utf-8")
