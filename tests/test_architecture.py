"""The import rules of docs/architecture.md."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest
from launch import command, finish
from models import ring, run

from hpcesr.methods.registry import METHODS

ROOT = Path(__file__).parent.parent
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "hpcesr").rglob("*.py")}
FOR_ALL = {"errors", "text", "version", "wording"}
FRONT_DOORS = {"__init__", "__main__"}


def allowed_imports():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \|[^|]*\|([^|]*)\|$", page, re.M)
    return {room: set(re.findall(r"`(\w+)`", others)) for room, others in rows} | dict.fromkeys(FOR_ALL, set())


def room_of(module):
    return module.split(".")[1]


def imports(module):
    """Every absolute name that the module imports, at any depth."""
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{alias.name}" for alias in node.names)


def test_the_table_names_every_room():
    assert {room_of(module) for module in MODULES} == set(allowed_imports()) | FRONT_DOORS


def test_rooms_import_only_what_the_table_allows():
    allowed = allowed_imports()
    found = {
        (room_of(module), room_of(name))
        for module in MODULES
        for name in imports(module)
        if name.startswith("hpcesr.") and room_of(module) not in FRONT_DOORS
    }
    assert len(found) > 50
    assert {(room, other) for room, other in found if other not in allowed[room] | FOR_ALL | {room}} == set()


def test_the_table_has_no_cycle():
    allowed, above = allowed_imports(), set()
    for room, others in allowed.items():
        assert others <= above, room
        above.add(room)


@pytest.mark.parametrize(
    ("library", "home"), [("mpi4py", "parallel"), ("numba", "kernels"), ("gemmi", "runfile"), ("matplotlib", "figures")]
)
def test_a_heavy_library_has_one_home(library, home):
    users = {room_of(module) for module in MODULES if any(name.split(".")[0] == library for name in imports(module))}
    assert users == {home}


def test_no_name_of_a_method_is_compared_outside_methods():
    for module, path in MODULES.items():
        comparisons = [node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.Compare)]
        # A --kind of figure may be called after a method, and is no method's name.
        comparisons = [node for node in comparisons if ast.unparse(node.left) not in ("arguments.kind", "group")]
        constants = {part.value for node in comparisons for part in ast.walk(node) if isinstance(part, ast.Constant)}
        assert room_of(module) == "methods" or not constants & set(METHODS), module


def test_a_result_opens_without_numba_mpi_or_the_engine(folder):
    for name in ("ac", "wk", "ed", "lanczos"):
        run(ring(4, name, [5.0, 9.0], steps=64, samples=2), f"{name}.h5")
    script = """
import sys, hpcesr
from hpcesr.cli.main import main
for name in ("ac", "wk", "ed", "lanczos"):
    hpcesr.load(f"{name}.h5").rewindow(alpha=5).summary()
    for line in (f"show {name}.h5", f"export {name}.h5 -o out.csv"):
        assert main(line.split()) == 0
assert main("plot ac.h5 wk.h5 ed.h5 --kind line -o out.svg".split()) == 0
heavy = ("numba", "llvmlite", "mpi4py.MPI", "hpcesr.engine", "hpcesr.kernels")
print("imported:", [name for name in sys.modules if name.startswith(heavy)])
"""
    assert finish(command(0, ["-c", script])).stdout.endswith("imported: []\n")
