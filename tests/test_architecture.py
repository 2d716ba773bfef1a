"""The import rules of docs/architecture.md."""

import ast
import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from launch import command, finish
from models import chain, ring, run

from hpcesr.methods.registry import METHODS

ROOT = Path(__file__).parent.parent
MODULES = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "hpcesr").rglob("*.py")}
TREES = {module: ast.parse(path.read_text("utf-8")) for module, path in MODULES.items()}
FOR_ALL = ["errors", "text", "version", "wording"]
FRONT_DOORS = ["__init__", "__main__"]


def packages_in_order():
    page = (ROOT / "docs/architecture.md").read_text("utf-8").partition("## Packages")[2].partition("\n## ")[0]
    return FOR_ALL + re.findall(r"^\| `(\w+)` \|", page, re.M) + FRONT_DOORS


def package_of(module):
    return module.split(".")[1]


def imports(module):
    """Every absolute name that the module imports: at its top, in a function, or for annotations alone."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            yield from (f"{base}.{alias.name}" for alias in node.names)


def imported_modules(module):
    for name in imports(module):
        parent = name.rpartition(".")[0]
        candidates = (name, f"{name}.__init__", parent, f"{parent}.__init__")
        yield from [candidate for candidate in candidates if candidate in MODULES][:1]


GRAPH = {module: set(imported_modules(module)) for module in MODULES}


def test_the_table_names_every_package():
    assert {package_of(module) for module in MODULES} == set(packages_in_order())


def test_a_package_imports_only_those_above_it():
    place = packages_in_order().index
    edges = [(module, other) for module, others in GRAPH.items() for other in others]
    assert len(edges) > 500
    upward = [(module, other) for module, other in edges if place(package_of(other)) > place(package_of(module))]
    assert upward == []


def test_no_files_import_each_other_in_a_circle():
    try:
        TopologicalSorter(GRAPH).prepare()
    except CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_no_init_holds_an_implementation():
    """The package's own offers the public names."""
    inits = [module for module in MODULES if module.endswith("__init__") and module != "hpcesr.__init__"]
    assert len(inits) > 15
    assert [module for module in inits if len(TREES[module].body) > 1] == []


def test_no_class_name_is_defined_twice():
    homes = defaultdict(list)
    for module, tree in TREES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


@pytest.mark.parametrize(
    ("library", "home"), [("mpi4py", "parallel"), ("numba", "kernels"), ("gemmi", "runfile"), ("matplotlib", "figures")]
)
def test_a_heavy_library_has_one_home(library, home):
    users = {package_of(module) for module in MODULES if any(name.split(".")[0] == library for name in imports(module))}
    assert users == {home}


def questions(tree):
    """The parts of comparisons, of calls of isinstance and issubclass, and of the cases of a match."""
    for node in ast.walk(tree):
        is_test = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        # A --kind of figure, or a group of a file, may be called after a method and is no method's name.
        compares = isinstance(node, ast.Compare) and not ast.unparse(node.left).endswith(("kind", "group"))
        if is_test or compares or isinstance(node, ast.pattern):
            for part in ast.walk(node):
                yield getattr(part, "id", None) or getattr(part, "attr", None) or getattr(part, "value", None)


def test_outside_the_registry_nothing_asks_which_method_it_has():
    classes = {base.__name__ for method in METHODS.values() for base in method.__mro__} - {"object", "ABC"}
    asking = {module: {*METHODS, *classes} & set(questions(tree)) for module, tree in TREES.items()}
    assert {module: names for module, names in asking.items() if names} == {}


def test_the_source_uses_none_of_the_private_words():
    private = r"vigil|ledger|spool|midway|underway|census|survey|audit|dealer|dealt|pilot|telling"
    found = {
        module: set(re.findall(private, re.sub(r'"\w+"', "", path.read_text("utf-8")), re.I))
        for module, path in MODULES.items()
    }
    assert {module: words for module, words in found.items() if words} == {}  # but as names on disk, in quotes


def test_a_result_opens_without_numba_mpi_or_the_engine(folder):
    for name in ("ac", "wk", "ed", "lanczos"):
        run(ring(4, name, [5.0, 9.0], steps=64, samples=2), f"{name}.h5")
    experiment, method = {"field": 1.0, "temperature": 5.0}, {"name": "torque", "samples": 2}
    run({"system": chain(8, [1, 1, 0.9]), "experiment": experiment, "method": method}, "torque.h5")
    script = """
import sys, hpcesr
from hpcesr.cli.main import main
for name in ("ac", "wk", "ed", "lanczos", "torque"):
    hpcesr.load(f"{name}.h5").rewindow(resolution=0.3).summary()
    for line in (f"show {name}.h5", f"export {name}.h5 -o out.csv"):
        assert main(line.split()) == 0
assert main("plot ac.h5 wk.h5 ed.h5 --kind line -o out.svg".split()) == 0
heavy = ("numba", "llvmlite", "mpi4py.MPI", "hpcesr.engine", "hpcesr.kernels")
print("imported:", [name for name in sys.modules if name.startswith(heavy)])
"""
    assert finish(command(0, ["-c", script])).stdout.endswith("imported: []\n")
