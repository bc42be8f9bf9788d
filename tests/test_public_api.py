"""The public API is the one that is listed, and the user's script uses all of it."""

import ast
import inspect
import runpy
import subprocess
import sys

import pytest

import riskset as rs
from support.public_api import LISTING, USER_SCRIPT, exported, listing, members


@pytest.fixture(scope="module")
def run():
    """The variables of the user's script, and the code of every function that it reached."""
    reached, tracer = set(), sys.gettrace()
    sys.settrace(lambda frame, *_: reached.add(frame.f_code))
    try:
        return runpy.run_path(str(USER_SCRIPT)), reached
    finally:
        sys.settrace(tracer)


def test_the_api_is_the_listed_one(run):
    listed = LISTING.read_text(encoding="utf-8").splitlines()
    found = listing(run[0]["tables"]).splitlines()
    assert [line for line in listed if line not in found] == [], "this breaks the public API"
    assert found == listed, "to accept an addition, run `make api`"


def test_the_script_uses_the_whole_api(run):
    tree = ast.parse(USER_SCRIPT.read_text(encoding="utf-8"))
    written = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    written.add("__init__")
    everything = dict(exported())
    for name, cls in exported():
        # A `Fit` is only ever met as one of its subclasses.
        if inspect.isclass(cls) and cls is not rs.Fit:
            everything |= {
                f"{name}.{member}": inspect.getattr_static(cls, member, None)
                for member in members(cls)
            }
    unused = [
        name
        for name, value in everything.items()
        if name.rpartition(".")[2] not in written or not was_reached(value, run[1])
    ]
    assert unused == []


def was_reached(value, reached) -> bool:
    """True for a field or a class, which has no code of its own."""
    for wrapped in ("fget", "func", "__func__"):
        value = getattr(value, wrapped, value)
    return not inspect.isfunction(value) or value.__code__ in reached


IMPORTS = """
import sys
import riskset

print(*sys.modules)
for first, *_ in riskset._MODULES.values():
    for name in [name for name in sys.modules if name.startswith("riskset")]:
        if name != "riskset._native":
            del sys.modules[name]
    getattr(__import__("riskset"), first)
from riskset import *
print(*sys.modules)
"""


def test_modules_load_on_first_use_in_any_order_and_without_optional_packages():
    printed = subprocess.check_output([sys.executable, "-c", IMPORTS], text=True)
    at_first, in_the_end = (set(line.split()) for line in printed.splitlines())
    assert {name for name in at_first if "riskset" in name} == {"riskset", "riskset._native"}
    optional = {"dask", "distributed", "duckdb", "matplotlib", "pandas", "pyarrow", "scipy"}
    assert "riskset._estimators.cox.fit" in in_the_end
    assert optional.isdisjoint(in_the_end)


def test_the_package_shows_its_public_names_and_no_others():
    assert {name for name in dir(rs) if not name.startswith("_")} == set(rs.__all__)
    with pytest.raises(AttributeError, match="coxph"):
        _ = rs.coxph
