"""The manual's examples run and show what it says they show, and its reference leaves nothing out."""

import contextlib
import io
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cumulant_stream as cs
from cumulant_stream.options.catalogue import named_statistics
from driving import ROOT, blocks, invoke, launch

pytestmark = pytest.mark.small

DOCS = ROOT / "docs"
PAGES = sorted([*ROOT.glob("*.md"), *DOCS.rglob("*.md")])


def run_examples(page):
    """Run a page's Python in order, check the output that it shows, and give the variables after each block."""
    examples = re.findall(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", (ROOT / page).read_text(), re.DOTALL)
    variables = {}
    states = []
    for code, shown in examples:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, variables)
        if shown:
            assert printed.getvalue().split() == shown.split()
        states.append(SimpleNamespace(**variables))
    return states


def run_commands(block):
    """Run lines of `cumulants` in this process. One that prints "stopped" on failure must stop."""
    for line in block.replace("\\\n", "").splitlines():
        command, _, on_failure = line.removeprefix("cumulants ").partition(" || ")
        invoke(command, 75 if on_failure else 0)


def test_the_readme():
    (found,) = run_examples("README.md")
    assert found.table["alarm"].tolist() == [0, 0, 0, 1]


def test_start():
    *_, with_baseline, from_file = run_examples("docs/start.md")
    np.testing.assert_allclose(from_file.x, from_file.returns[1:], atol=1e-14)
    assert with_baseline.days[3000] == pd.Timestamp("2021-07-02")
    run_commands(blocks("docs/start.md", "sh")[-1])
    assert cs.episodes(cs.load_run("prices-run").table)["variables"].tolist() == ["gas"]


def test_the_first_examples_load_neither_numba_nor_h5py():
    examples = [*blocks("README.md", "python"), *blocks("docs/start.md", "python")]
    program = "\n".join([*examples, "import sys", "print('loaded:', {'numba', 'h5py'} & set(sys.modules))"])
    assert "loaded: set()" in launch("", python=("-c", program))


def test_panels():
    panel, months, days, _ = run_examples("docs/guides/panels.md")
    assert panel.coskewness["s1"].first_valid_index() == panel.prices.index[500]
    assert panel.coskewness["s2"].isna().iloc[-1] and panel.coskewness["s3"].notna().all()
    assert months.kurtosis_betas["s5"].between(0.5, 1.5).all() and months.monthly.index.to_period("M").is_unique
    assert days.daily["realised_kurtosis_a"].max() < 4
    run_commands(blocks("docs/guides/panels.md", "sh")[0])
    assert cs.load_run("daily").table["realised_kurtosis_a"].tolist() == days.daily["realised_kurtosis_a"].tolist()


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # From SLSQP in older SciPy.
def test_portfolios():
    *_, found = run_examples("docs/guides/portfolios.md")
    returns = found.returns
    tail_means = [-returns[name][-500:].nsmallest(12).mean() for name in returns]
    assert cs.by_variable(found.table, "es").iloc[-1].tolist() == pytest.approx(tail_means, rel=0.15)
    assert found.breaches.mean().mean() == pytest.approx(0.025, rel=0.15)
    assert found.risk.es == pytest.approx(found.fixed["portfolio_es"].iloc[-1])
    last = cs.cumulants(returns[-500:])
    assert found.many["es_7"].iloc[-1] == pytest.approx(
        cs.portfolio_risk(last, found.books.loc[7], 0.975, "corrected").es
    )
    equal = returns.mean(axis=1)[found.earned.index]
    assert found.earned.nsmallest(60).mean() > 0.9 * equal.nsmallest(60).mean()
    assert found.book.sum(axis=1).tolist() == pytest.approx([1] * len(found.book))
    assert found.semi["tech", "food"] == pytest.approx(returns[["tech", "food"]].clip(upper=0).prod(axis=1).mean())
    falling = returns[-500:].query("tech < 0")
    assert found.down["beta_food"].iloc[-1] == pytest.approx(stats.linregress(falling["tech"], falling["food"]).slope)
    assert found.steadier.valid


def test_monitoring():
    pump, rounded, explained, live, sensors = run_examples("docs/guides/monitoring.md")
    assert cs.alerts(pump.table)[["variables", "figure"]].values.tolist() == [["heat", "mean"], ["pressure", "spread"]]
    assert not rounded.table["alert"].any()
    assert cs.episodes(explained.table)["onset_row"].tolist() == pytest.approx([10_800, 16_000], abs=10)
    assert (live.first.orders, set(live.first.variables)) == ((3,), {"x1", "x2", "x3"})
    assert abs(live.first.onset_row - 3000) <= 100 and live.first.stop <= 4000
    assert sensors.suspect == 5 and 30_000 < sensors.window.stop < 40_000


def test_live_streams():
    prices, machine, _ = run_examples("docs/guides/live-streams.md")
    expected = prices.returns["oil"].rolling("4h", min_periods=200).apply(stats.kurtosis, raw=True).dropna()
    assert [window["time"] for window in prices.windows] == expected.index.tolist()
    assert [window["kurtosis_oil"] for window in prices.windows] == pytest.approx(expected.tolist())
    assert machine.table["stop"].tolist() == list(range(1000, 12_001, 500))


def test_signals():
    qpsk, _, modulations, music, impacts, separated, live, _ = run_examples("docs/guides/signals.md")
    assert qpsk.table["c63_x1"].tolist() == pytest.approx([4] * 4, abs=0.05)
    assert modulations.search.best_score_ > 0.99
    assert music.angles == pytest.approx([-50, -25, 0, 20, 45], abs=0.5)
    assert 5000 < impacts.band.min() < 6000 < impacts.band.max() < 7000
    correlations = np.corrcoef(separated.sources.T, separated.truth.T)[:2, 2:]
    assert np.abs(correlations).max(axis=0).min() > 0.99
    errors = live.clean - live.wanted[1000:]
    assert errors.var().sum() < 0.01 * live.hum.var(axis=0).sum()


def test_large_jobs():
    run_commands(blocks("docs/guides/large-jobs.md", "sh")[0])
    *_, wide = run_examples("docs/guides/large-jobs.md")
    portfolio = wide.x.mean(axis=1)
    assert wide.gradient.mean() / 4 / portfolio.var() ** 2 == pytest.approx(stats.kurtosis(portfolio))


def test_clusters():
    page = "docs/guides/clusters.md"
    generate, run = blocks(page, "sh")[0].splitlines()
    run_commands(generate)
    assert "Done: 7 windows" in launch(run.removeprefix("mpirun -n 2 cumulants "), ranks=2)
    Path("job.py").write_text(blocks(page, "py")[0])
    assert "7 windows on 2 ranks" in launch("", ranks=2, python=["job.py"])
    assert len(run_examples(page)) == 1


def test_kinds_of_window():
    found, _ = run_examples("docs/reference/windows.md")
    means = found.x.rolling("90D").mean().resample("7D").last()[-len(found.weekly) :]
    assert found.weekly["norm_c1"].tolist() == pytest.approx(np.linalg.norm(means, axis=1))


def test_tensors():
    (found,) = run_examples("docs/reference/tensors.md")
    assert found.kurtosis == pytest.approx(stats.kurtosis(found.x["a"] - found.x["b"]))


def test_extending():
    pairs, single = run_examples("docs/methods/extending.md")
    last = pairs.x[-250:]
    assert pairs.table["slope_a_b"].iloc[-1] == pytest.approx(stats.linregress(last["b"], last["a"]).slope)
    assert single.table["jb_c"].iloc[-1] == pytest.approx(stats.jarque_bera(last["c"]).statistic)


def test_no_page_s_examples_go_unrun():
    with_examples = [page.relative_to(ROOT).as_posix() for page in PAGES if blocks(page, "python")]
    assert with_examples and [page for page in with_examples if f'"{page}"' not in Path(__file__).read_text()] == []


def test_the_reference_has_every_column_once(rng):
    x = pd.DataFrame(rng.normal(size=(900, 2)), pd.date_range("2020", periods=900), ["NAME", "market"])
    options = {"benchmark": "market", "portfolio": "equal", "baseline": 800, "rebaseline": True, "alpha": 0.05}
    table = cs.rolling_statistics(x, 100, 100, statistics=named_statistics(), **options)
    own = [name for name in table.reset_index() if not name.endswith("_market")]
    made = {re.sub(r"^(nu|p|c|change_p|change_size)\d", r"\1K", name) for name in own}
    page = (DOCS / "reference/columns.md").read_text()

    def listed(heading):
        tables = re.findall(rf"^\| {heading} \|.*?\n\n", page, re.DOTALL | re.MULTILINE)
        first_cells = re.findall(r"^\|(.*?)\|", "".join(tables), re.MULTILINE)
        return sorted(re.findall(r"`(\w+)`", "".join(first_cells)))

    assert listed("Column") == sorted(made)
    assert listed("Column of an alert") == sorted(cs.alerts(table))
    assert listed("Column of an episode") == sorted(cs.episodes(table))


def test_the_reference_has_every_public_name_once():
    text = "".join(page.read_text() for page in DOCS.glob("reference/api/*.md"))
    assert sorted(re.findall(r":: cumulant_stream\.(\w+)", text)) == sorted(cs.__all__)
    assert sorted(re.findall(r"\| \[`(\w+)`\]", text)) == sorted(cs.__all__)


def test_no_cell_holds_a_paragraph():
    rows = [line for page in PAGES for line in page.read_text().splitlines() if line.startswith("|")]
    cells = [re.sub(r"`.*?`", "code", cell) for row in rows for cell in row.split(" | ")]
    assert cells and [cell for cell in cells if len(cell.split()) > 24 or re.search(r"\w\w\. [A-Z]", cell)] == []


def test_links_and_mentions_of_pages_lead_somewhere():
    """The site's strict build checks the links within it."""
    targets = [
        ROOT / link for page in ROOT.glob("*.md") for link in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())
    ]
    sources = [*ROOT.glob("scripts/*"), *ROOT.glob("engine/**/*.py"), *ROOT.glob("workers/**/*.py")]
    for source in filter(Path.is_file, sources):
        targets += [ROOT / page for page in re.findall(r"docs/[\w/-]+\.md", source.read_text())]
    assert targets and [target for target in targets if not target.exists()] == []
