"""The shape of the code: who may import whom, and that private names stay private."""

import ast
import graphlib

import pytest

from driving import ROOT, launch

# From the bottom up. A layer imports only from itself and those before it.
LAYERS = [
    *(f"cumulant_workers.{name}" for name in ("arrays", "system", "room", "codegen", "kernels", "pools")),
    *(f"cumulant_stream.{name}" for name in ("wording", "arguments", "timeline", "option_values", "memory", "storage")),
    *(f"cumulant_stream.{name}" for name in ("tables", "sums", "tensors", "analysis", "schedules", "estimators")),
    *(f"cumulant_stream.{name}" for name in ("samples", "change", "statistics", "streaming", "inputs")),
    *(f"cumulant_stream.{name}" for name in ("runs", "plotting", "cli")),
]
STRANGERS = {
    "schedules": {"tensors", "analysis", "tables", "storage"},
    "estimators": {"schedules"},
    "change": {"schedules", "estimators"},
    "statistics": {"estimators", "schedules", "storage"},
    "inputs": {"tensors", "analysis", "schedules", "estimators", "statistics", "streaming"},
}
NAMED_TUPLE_METHODS = {"_replace", "_asdict", "_fields"}
POSIX_ONLY = {"fcntl", "resource", "getuid", "SIGUSR1", "sysconf", "pread", "pwrite", "O_NONBLOCK", "sched_getaffinity"}

MODULES = {
    ".".join(path.relative_to(ROOT / folder).with_suffix("").parts): ast.parse(path.read_text())
    for folder in ("engine", "workers")
    for path in (ROOT / folder).rglob("*.py")
}


def imports(module):
    """Every import of the product's modules, also inside functions and for type checking."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            package = module.split(".")[: -node.level] if node.level else []
            base = ".".join([*package, *filter(None, [node.module])])
            yield from {base, *(f"{base}.{alias.name}" for alias in node.names)} & set(MODULES)


def layer(module):
    return ".".join(module.split(".")[:2])


def test_no_files_import_each_other():
    graph = {module: set(imports(module)) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)
    assert "cumulant_stream.cli.commands" in graph["cumulant_stream.cli.launch"]


@pytest.mark.parametrize("module", [module for module in MODULES if "__" not in layer(module)])
def test_a_module_keeps_to_its_place(module):
    used = {layer(other) for other in imports(module)}
    assert used <= set(LAYERS[: LAYERS.index(layer(module)) + 1])
    assert not {name.split(".")[1] for name in used} & STRANGERS.get(module.split(".")[1], set())


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE_METHODS


def test_no_module_uses_another_s_private_names():
    trespasses = []
    for module, tree in MODULES.items():
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute) and is_private(node.attr)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {n.attr for n in attributes if isinstance(n.ctx, ast.Store) and getattr(n.value, "id", "") == "self"}
        own |= {n.target.id for n in nodes if isinstance(n, ast.AnnAssign) and isinstance(n.target, ast.Name)}
        trespasses += [(module, node.attr) for node in attributes if node.attr not in own]
        trespasses += [(module, node.name) for node in nodes if isinstance(node, ast.alias) and is_private(node.name)]
    assert trespasses == []


def test_only_one_module_knows_of_posix():
    def words(tree):
        return {getattr(node, field, None) for node in ast.walk(tree) for field in ("attr", "name", "id")}

    assert [module for module, tree in MODULES.items() if words(tree) & POSIX_ONLY] == ["cumulant_workers.system"]


@pytest.mark.parametrize(
    "work",
    [
        "cs.cumulants([1, 2])[4].norm(); list(cs.rolling([1, 2, 3], 2))",
        "open('x.csv', 'w').write('t,a\\n2020-01-01,1\\n2020-01-02,3\\n');"
        "from cumulant_stream.cli import commands, job;"
        "commands.execute(job.Job(), 'run x.csv --window 2 --step 1 --out out --quiet'.split()) and sys.exit(1)",
    ],
)
def test_pandas_and_matplotlib_are_imported_only_when_used(work):
    program = f"import sys, cumulant_stream as cs; {work}; print({{'pandas', 'matplotlib'}} & set(sys.modules))"
    assert launch("", python=("-c", program)).split()[-1] == "set()"
