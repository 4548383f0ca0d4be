"""The shape of the code: no cycles, private names stay private, and each thing is said once."""

import ast
import graphlib
import re
from collections import Counter
from functools import cache

import pytest

from cumulant_stream.messages import with_options
from cumulant_stream.options.specs import RunSpec
from cumulant_stream.run.flags import OPTIONS, flag
from driving import ROOT, launch

pytestmark = pytest.mark.quick

NAMED_TUPLE_METHODS = {"_replace", "_asdict", "_make", "_fields"}
POSIX_ONLY = {"fcntl", "resource", "getuid", "SIGUSR1", "sysconf", "pread", "pwrite", "O_NONBLOCK", "sched_getaffinity"}

MODULES = {
    ".".join(path.relative_to(ROOT / folder).with_suffix("").parts): path
    for folder in ("engine", "workers")
    for path in (ROOT / folder).rglob("*.py")
}


@cache
def tree_of(module):
    return ast.parse(MODULES[module].read_text())


def imports(module):
    """Every import of the product's modules, also inside functions and for type checking."""
    for node in ast.walk(tree_of(module)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            package = module.split(".")[: -node.level] if node.level else []
            base = ".".join([*package, *filter(None, [node.module])])
            yield from {base, *(f"{base}.{alias.name}" for alias in node.names)} & set(MODULES)


def test_no_files_import_each_other():
    graph = {module: set(imports(module)) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)
    assert "cumulant_stream.cli.commands" in graph["cumulant_stream.cli.launch"]


# Lowest first. The loose helpers are in no folder.
FOLDERS = [
    "",
    "rows",
    "tensors",
    "stats",
    "change",
    "alerting",
    "options",
    "windows",
    "io",
    "signals",
    "run",
    "plotting",
    "cli",
]


def folder_of(module):
    parts = module.split(".")
    return parts[1] if parts[0] == "cumulant_stream" and len(parts) > 2 else ""


def test_a_folder_imports_only_lower_ones():
    assert set(map(folder_of, MODULES)) == set(FOLDERS)
    levels = {module: FOLDERS.index(folder_of(module)) for module in MODULES}
    upward = [(module, other) for module in MODULES for other in imports(module) if levels[other] > levels[module]]
    assert upward == [("cumulant_stream.__main__", "cumulant_stream.cli.launch")]


def test_the_workers_know_nothing_of_the_coordinator():
    used = {other for module in MODULES if module.startswith("cumulant_workers") for other in imports(module)}
    assert used and all(other.startswith("cumulant_workers") for other in used)


@cache
def all_nodes():
    return [(module, node) for module in MODULES for node in ast.walk(tree_of(module))]


def nodes_of(kind):
    return [(module, node) for module, node in all_nodes() if isinstance(node, kind)]


def test_no_two_classes_share_a_name():
    counts = Counter(node.name.lstrip("_") for _, node in nodes_of(ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_nothing_asserts_another_s_class():
    asserts = nodes_of(ast.Assert)
    assert [(module, node.lineno) for module, node in asserts if "isinstance" in ast.unparse(node)] == []


def test_an_assignment_is_one_step():
    """``a, b = x, y`` is for a swap alone."""

    def joins_steps(node):
        if not (isinstance(node.value, ast.Tuple) and isinstance(node.targets[0], ast.Tuple)):
            return False
        return sorted(map(ast.unparse, node.value.elts)) != sorted(map(ast.unparse, node.targets[0].elts))

    assert [(module, node.lineno) for module, node in nodes_of(ast.Assign) if joins_steps(node)] == []


def test_only_the_command_spells_flags():
    """Elsewhere a message names an option by `messages.option`, and each caller spells it in its own way."""
    docstrings = {id(node.value) for _, node in nodes_of(ast.Expr)}
    flags = re.compile("|".join(rf"{flag(name)}\b" for name in OPTIONS if name != "input") + "|--no-")
    texts = [(module, node) for module, node in nodes_of(ast.Constant) if id(node) not in docstrings]
    in_library = [(module, node.value) for module, node in texts if folder_of(module) not in ("run", "cli")]
    assert [(module, text) for module, text in in_library if flags.search(str(text))] == []


def first_arguments(*functions):
    return [node.args[0] for _, node in nodes_of(ast.Call) if getattr(node.func, "id", "") in functions]


def written_text(node):
    """A string or an f-string, with 0 for whatever is filled in."""
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return "".join(part.value if isinstance(part, ast.Constant) else "0" for part in parts)


def test_messages_name_only_options_that_exist():
    named = set(map(written_text, first_arguments("option", "option_name")))
    sentences = list(map(written_text, first_arguments("with_options", "_conflict")))
    assert [sentence for sentence in sentences if sentence.count("`") % 2] == []
    in_sentences = {name for sentence in sentences for name in with_options(sentence).options}
    assert named and in_sentences and (named | in_sentences) - {"0"} <= set(RunSpec.options())


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE_METHODS


def test_no_module_uses_another_s_private_names():
    trespasses = []
    for module in MODULES:
        tree = tree_of(module)
        nodes = list(ast.walk(tree))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute) and is_private(node.attr)]
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        own |= {n.attr for n in attributes if isinstance(n.ctx, ast.Store) and getattr(n.value, "id", "") == "self"}
        own |= {n.target.id for n in nodes if isinstance(n, ast.AnnAssign) and isinstance(n.target, ast.Name)}
        trespasses += [(module, node.attr) for node in attributes if node.attr not in own]
        trespasses += [(module, node.name) for node in nodes if isinstance(node, ast.alias) and is_private(node.name)]
    assert trespasses == []


def test_only_the_compiler_s_own_modules_import_numba_as_they_load():
    def loaded(module):
        tops = [node for node in tree_of(module).body if isinstance(node, ast.Import | ast.ImportFrom)]
        return {getattr(node, "module", None) or node.names[0].name for node in tops}

    def names_any(module, *libraries):
        return any(name.partition(".")[0] in libraries for name in loaded(module))

    with_numba = {module for module in MODULES if names_any(module, "numba", "llvmlite")}
    assert with_numba and all(module.startswith("cumulant_workers.jit.") for module in with_numba)
    assert [module for module in MODULES if names_any(module, "h5py")] == ["cumulant_stream.io.binary.pandas_store"]


def test_only_one_module_knows_of_posix():
    def words(tree):
        return {getattr(node, field, None) for node in ast.walk(tree) for field in ("attr", "name", "id")}

    assert [module for module in MODULES if words(tree_of(module)) & POSIX_ONLY] == ["cumulant_workers.system"]


@pytest.mark.parametrize(
    "work",
    [
        "cs.cumulants([1, 2])[4].norm(); list(cs.rolling([1, 2, 3], 2))",
        "open('x.csv', 'w').write('t,a\\n2020-01-01,1\\n2020-01-02,3\\n');"
        "from cumulant_stream.cli import commands, process;"
        "line = 'run x.csv --window 2 --step 1 --out out --quiet';"
        "commands.execute(process.Process(), line.split()) and sys.exit(1)",
    ],
)
def test_pandas_and_matplotlib_are_imported_only_when_used(work):
    program = f"import sys, cumulant_stream as cs; {work}; print({{'pandas', 'matplotlib'}} & set(sys.modules))"
    assert launch("", python=("-c", program)).split()[-1] == "set()"
