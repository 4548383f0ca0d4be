"""The manual's Python examples run, and show what it says they show."""

import re

import pytest
from scipy import stats

from driving import ROOT


def run_example(page, number):
    variables = {}
    exec(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[number], variables)
    return variables


def test_the_readme(capsys):
    run_example("README.md", 0)
    nus = [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()]
    assert nus[-1] > 5 * nus[0]


def test_the_library_page():
    found = run_example("docs/library.md", 0)
    assert (found["w"].rows_seen, found["r"].number) == (1200, 9)


def test_the_portfolio():
    found = run_example("docs/examples.md", 0)
    portfolio, figures = (found["returns"] @ found["weights"])[-500:], found["figures"]
    assert figures.iloc[-1].tolist() == pytest.approx([stats.skew(portfolio), stats.kurtosis(portfolio)])
    assert figures[:6].abs().max().max() < 0.5
    assert figures["kurtosis"].iloc[-1] > 3 and found["gradient"].idxmax() == "stocks"


def test_the_sensors():
    found = run_example("docs/examples.md", 1)
    assert found["suspect"] == 5 and 30_000 < found["window"].stop < 40_000


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    targets = [page.parent / link for page in pages for link in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())]
    assert targets and [target for target in targets if not target.exists()] == []
