"""Each option is declared once, and its keyword, flag, page, type and check on resume follow from that."""

import inspect
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from cumulant_stream.messages import with_options
from cumulant_stream.options.specs import ReadingSpec, TableSpec, WindowSpec
from cumulant_stream.run.flags import OPTIONS, flag, with_flags
from driving import ROOT, invoke, same_table, snapshot

# Another value for any option of a kind, by its metavar, and for those that need one of their own.
BY_METAVAR = {"": "", "N": "5", "D": "5", "P": "0.9", "X": "0.25", "SECONDS": "7", "SIZE": "1MB", "N|DURATION": "20"}
OWN_VALUES = {
    "size": "48",
    "min_rows": "20",
    "max_windows": "99",
    "statistics": "nu",
    "elements": "a:b",
    "baseline": "200",
    "portfolio": "equal",
    "columns": "a,b",
    "exclude": "note",
    "time_column": "Date",
    "missing": "error",
    "missing_values": "-200",
    "wide_by": "note",
    "step": "20",
    "benchmark": "a",
    "max_gap": "9D",
    "cycle": "7D",
    "offset": "18h",
    "deadband": "a=0.5",
    "separator": "comma",
    "decimal": "point",
    "skip_lines": "1",
    "encoding": "utf-8",
}
# What a run must begin with for an option to be allowed at all.
NEEDS = {
    "periods": "--periods 2 --step W",
    "offset": "--periods 2 --step W",
    "closed": "--periods 2 --step W",
    "max_gap": "--window 40 --transform diff",
    "halflife": "--halflife 9",
    "block": "--window 40 --baseline 200",
    "rebaseline": "--window 40 --baseline 200",
    "cycle": "--window 40 --baseline 200",
    "deadband": "--window 40 --baseline 200",
    "change_tests": "--window 40 --baseline 200",
    "level": "--window 40 --portfolio equal",
    "tail": "--window 40 --portfolio equal",
    "volatility_halflife": "--window 40 --portfolio equal",
}


def another_value(name):
    metavar = OPTIONS[name].kind.metavar
    if name in OWN_VALUES:
        return OWN_VALUES[name]
    return BY_METAVAR[metavar] if metavar in BY_METAVAR else metavar.split("|")[-1]


@pytest.mark.parametrize("name", [name for name in OPTIONS if name not in ("input", "out", "resume", "overwrite")])
def test_a_changed_value_is_refused_on_resume_unless_the_option_is_free(name, rng):
    x = pd.DataFrame(rng.normal(size=(300, 2)), pd.date_range("2020", periods=300, name="Date"), ["a", "b"])
    Path("x.csv").write_text("A title\n" + x.assign(note="ok").to_csv())
    line = f"run x.csv --step 40 {NEEDS.get(name, '--window 40')} --alpha 0.2 --missing drop"
    invoke(f"{line} --out out --max-windows 2", 75)
    spelled = flag(f"no_{name}" if name in ("bias", "change_tests") else name)
    changed = f"{line} --out out --resume {spelled} {another_value(name)}"
    if OPTIONS[name].free:
        invoke(changed)
        invoke(f"{line} --out whole")
        assert same_table("out", "whole")
    else:
        before = snapshot("out")
        assert f"was made with other settings: {flag(name)} " in invoke(changed, 2)
        assert snapshot("out") == before


def test_the_options_page_is_as_the_declarations_give_it():
    page = runpy.run_path(str(ROOT / "scripts/studies/options_page.py"))["page"]()
    assert page == (ROOT / "docs/reference/options.md").read_text(), "run scripts/options-page"


@pytest.mark.parametrize(
    ("function", "spec"), [(cs.rolling, WindowSpec), (cs.rolling_statistics, TableSpec), (cs.read_table, ReadingSpec)]
)
def test_signatures_and_docstrings_have_every_option(function, spec):
    _, *keywords = inspect.signature(function).parameters
    assert keywords == list(spec.options())
    assert all(f"\n{name} : " in function.__doc__ for name in keywords)
    with pytest.raises(TypeError, match=f"did you mean '{keywords[1]}'"):
        function("x", **{keywords[1] + "s": 1})


def test_docstrings_spell_out_types_and_values():
    lines = cs.rolling_statistics.__doc__.splitlines()
    assert {"size : int | duration | None", "form : 'auto' | 'packed' | 'rows'"} <= set(lines)
    assert "portfolio : array_like | dict | Series | DataFrame | 'equal' | None" in lines


@pytest.mark.parametrize(("keyword", "advice"), [("transform", "pct_change"), ("exclude", "read_table has it")])
def test_a_keyword_of_the_reader_is_said_to_be_one(keyword, advice):
    with pytest.raises(TypeError, match=advice):
        cs.rolling_statistics([1, 2], 2, **{keyword: "diff"})


def test_an_error_carries_its_options_and_each_caller_spells_them():
    np.save("x.npy", np.eye(9))
    with pytest.raises(ValueError, match=r"^block= is for .* pass baseline= too$") as caught:
        cs.rolling_statistics(np.eye(9), 8, block=4)
    assert pickle.loads(pickle.dumps(caught.value)).args[0].options == ("block", "baseline")
    said = invoke("run x.npy --window 8 --step 1 --block 4 --out out", 2)
    assert "--block is for the comparison with a baseline: pass --baseline too" in said
    assert "--window must be a whole number" in invoke("run x.npy --window 0 --step 1 --out out", 2)


def test_a_sentence_names_options_with_or_without_values():
    message = with_options("`size` isn't for `bias=False`: pass `min_rows=`, `step='D'` or `statistics=['nu', 'top']`")
    assert message == """size isn't for bias=False: pass min_rows=, step="D" or statistics=["nu", "top"]"""
    assert with_flags(message) == "--window isn't for --no-bias: pass --min-rows, --step D or --statistics nu,top"


USERS_SCRIPT = """
from typing import assert_type

import numpy as np
import pandas as pd

import cumulant_stream as cs

x = cs.read_table("prices.csv", columns=["a", 3], missing="drop")
assert_type(x, pd.DataFrame)
table = cs.rolling_statistics(np.eye(9), "90D", 5, elements=[("a", "b")], portfolio={"a": 1.0})
assert_type(table, pd.DataFrame)
assert_type(cs.episodes(table), pd.DataFrame)
assert_type(cs.load_run("run").table, pd.DataFrame)
for result in cs.rolling([[1.0, 2.0]], halflife=9.5, pool=cs.ThreadPool(2)):
    assert_type(result.cumulants[4], cs.SymmetricTensor)
assert_type(cs.cumulants(np.eye(3))[4].contract([1, 2, 3]), float)
assert_type(cs.SlidingWindow.load("w.h5").cumulants(), cs.TensorSeries)
slope = cs.Statistic(lambda c: {"slope": c[0, 1] / c[1, 1]}, groups=[("a", "b")])
cs.rolling_statistics(np.eye(9), 5, statistics=["columns", slope])
cs.features(np.eye(9), statistics=slope)

cs.rolling_statistics(np.eye(9), 5, standardize=True)  # type: ignore[call-arg]
cs.rolling_statistics(np.eye(9), [5])  # type: ignore[arg-type]
cs.rolling(np.eye(9), 5, form="dense")  # type: ignore[arg-type]
cs.read_table("prices.csv", missing="skipp")  # type: ignore[arg-type]
cs.cumulants(object())  # type: ignore[arg-type]
cs.cumulant(np.eye(3))  # type: ignore[attr-defined]
"""


def test_mypy_follows_a_user_s_script_and_finds_its_mistakes():
    Path("script.py").write_text(USERS_SCRIPT)
    # A stand-in for pandas' own stubs, which would take longer to read than all the rest.
    classes = "".join(f"class {name}: ...\n" for name in ("DataFrame", "Series", "Index"))
    Path("pandas.pyi").write_text(classes + "class offsets:\n    class Tick: ...\n")
    slow = ",".join(f"{name}.*" for name in ("matplotlib", "mpi4py", "numba", "polars", "click", "sklearn"))
    Path("mypy.ini").write_text(
        f"[mypy]\nmypy_path = {ROOT}/engine,{ROOT}/workers\nfollow_imports = silent\nwarn_unused_ignores = True\n"
        f"[mypy-{slow}]\nfollow_imports = skip\nfollow_imports_for_stubs = True\n"
    )
    checked = subprocess.run([sys.executable, "-m", "mypy", "script.py"], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


def test_no_public_signature_says_any():
    functions = [getattr(cs, name) for name in cs.__all__]
    for kind in filter(inspect.isclass, functions.copy()):
        own = inspect.getmembers(kind, inspect.isfunction)
        functions += [method for name, method in own if not name.startswith("_")]
    vague = set()
    for function in filter(inspect.isfunction, functions):
        signature = inspect.signature(function)
        annotations = [signature.return_annotation, *(each.annotation for each in signature.parameters.values())]
        if any(str(each).removeprefix("typing.") == "Any" for each in annotations):
            vague.add(function.__qualname__)
    assert len(functions) > len(cs.__all__) and vague == set()


def test_the_other_caller_s_name_for_an_option_is_pointed_out():
    with pytest.raises(TypeError, match="did you mean 'size'"):
        cs.rolling([1], window=1)
    Path("run.toml").write_text("size = 3")
    assert "did you mean 'window'" in invoke("run --config run.toml", 2)


def test_columns_may_be_named_by_a_dict_s_keys():
    Path("x.csv").write_text("a,b\n1.5,2\n0.5,7\n")
    assert list(cs.read_table("x.csv", columns={"b": 0.6}, skip_lines=np.float32(0))) == ["b"]
