"""The manual's Python examples run, and show what it says they show."""

import re
from pathlib import Path

import pytest
from scipy import stats

import cumulant_stream as cs
from driving import ROOT

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def run_example(page, number):
    variables = {}
    exec(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[number], variables)
    return variables


def test_the_readme(capsys):
    assert run_example("README.md", 0)["table"]["alarm"].tolist() == [0, 0, 0, 1]
    shown = re.search(r"```text\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    assert capsys.readouterr().out.split() == shown.split()


def test_the_library_page():
    Path("prices.csv").write_text(
        "Date,a,b\n" + "".join(f"{1900 + i}-01-01,{9 + i % 7},{5 + i % 3}\n" for i in range(300))
    )
    assert run_example("docs/library.md", 0)["table"].index[0].year == 2150
    found = run_example("docs/library.md", 1)
    assert (found["w"].rows_seen, found["r"].number) == (1200, 9)


def test_the_tensors_page():
    found = run_example("docs/tensors.md", 0)
    assert found["kurtosis"] == pytest.approx(stats.kurtosis(found["x"]["a"] - found["x"]["b"]))


def test_the_forms_page():
    found = run_example("docs/forms.md", 0)
    portfolio = found["x"].mean(axis=1)
    assert found["gradient"].mean() / 4 / portfolio.var() ** 2 == pytest.approx(stats.kurtosis(portfolio))


def test_the_portfolio():
    found = run_example("docs/examples.md", 0)
    portfolio, figures = (found["returns"] @ found["weights"])[-500:], found["figures"]
    assert figures.iloc[-1].tolist() == pytest.approx([stats.skew(portfolio), stats.kurtosis(portfolio)])
    assert figures[:6].abs().max().max() < 0.5
    assert figures["kurtosis"].iloc[-1] > 3 and found["gradient"].idxmax() == "stocks"


def test_the_sensors():
    found = run_example("docs/examples.md", 1)
    assert found["suspect"] == 5 and 30_000 < found["window"].stop < 40_000


def test_the_pump():
    found = run_example("docs/examples.md", 2)
    table, first = found["table"], found["changes"].iloc[0]
    assert table["alarm"].all() and table["stop"][table["changed"] != ""].min() > 14_000
    assert (first["order"], set(first["variables"].split(";"))) == (2, {"flow", "pressure"})


def test_the_alarms_page():
    found = run_example("docs/alarms.md", 0)
    first = cs.episodes(found["table"]).iloc[0]
    assert (first["order"], set(first["variables"].split(";"))) == (3, {"x1", "x2", "x3"})
    assert cs.episodes(found["table"])[["order", "variables", "onset_row"]].values.tolist()[1] == [1, "x5", 8317]
    assert abs(first["onset_row"] - 7000) <= 100
    assert 3000 < found["change"].stop <= 4000 and found["change"].orders == (3,)


def test_the_windows_page():
    found = run_example("docs/windows.md", 0)
    expected = found["x"].rolling("90D").mean().resample("7D").last()[-len(found["weekly"]) :]
    assert found["weekly"]["norm_c1"].tolist() == pytest.approx(((expected**2).sum(axis=1) ** 0.5).tolist())
    assert round(found["w"].cumulants().effective_rows) == 173


def test_the_portfolio_of_least_kurtosis():
    found = run_example("docs/estimators.md", 1)
    best, returns = found["best"], found["returns"]
    assert best.success and best.fun == pytest.approx(stats.kurtosis(returns @ best.x))
    assert best.fun < 0.2 * stats.kurtosis(returns.mean(axis=1))


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    targets = [page.parent / link for page in pages for link in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())]
    assert targets and [target for target in targets if not target.exists()] == []


def test_the_panel():
    found = run_example("docs/panels.md", 0)
    coskewness = found["coskewness"]
    assert coskewness.iloc[-1].idxmin() == "s0" and coskewness["s1"].first_valid_index() == found["prices"].index[500]
    assert coskewness["s2"].isna().iloc[-1] and coskewness["s3"].notna().all()


def test_each_trading_day():
    found = run_example("docs/panels.md", 1)
    assert found["daily"]["rows"].tolist() == [390, 390, 210, 390]
    assert found["daily"]["realised_kurtosis_a"].max() < 4


def test_month_ends():
    found = run_example("docs/panels.md", 2)
    assert found["monthly"].index.is_month_end.all() and set(found["monthly"]["variables"]) == {5, 6}
    assert len(found["risks"]) == len(found["monthly"]) and found["monthly"]["portfolio_valid"].all()


def test_shrunk_risk():
    assert run_example("docs/estimators.md", 0)["risk"].valid


def test_the_splits_page():
    assert run_example("docs/splits.md", 0)["table"].attrs["split"] == "tensor"


def test_the_signals_page():
    assert run_example("docs/signals.md", 0)["table"]["c63_x1"].tolist() == pytest.approx([4] * 4, abs=0.05)
    assert run_example("docs/signals.md", 1)["search"].best_score_ > 0.99
    assert run_example("docs/signals.md", 2)["angles"] == pytest.approx([-50, -25, 0, 20, 45], abs=0.5)
    band = run_example("docs/signals.md", 3)["band"]
    assert 5000 < band.min() < 6000 < band.max() < 7000
