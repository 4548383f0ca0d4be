"""JADE for complex signals, from earlier sources, and among Gaussian ones."""

import numpy as np
import pandas as pd
import pytest

import cumulant_stream as cs
from cumulant_stream.stats.jade import rotations
from naive_sources import amari, assert_same_sources, jade, likeness, mixture

KINDS = pytest.mark.parametrize("is_complex", [False, True])


@KINDS
@pytest.mark.parametrize(("form", "count"), [("packed", None), ("rows", None), ("packed", 3)])
@pytest.mark.quick
def test_the_sources_are_the_oracle_s(is_complex, form, count, rng):
    x = mixture(rng, 1201, 4, is_complex=is_complex)[0] + 5
    found = cs.independent_components(cs.cumulants(x, form=form), count)
    assert_same_sources(found, jade(x, count=count), x, 1e-6)
    effects = (x - x.mean(axis=0)).T @ (x @ found.T).conj()
    largest = effects[np.abs(effects).argmax(axis=0), range(len(found))]
    assert np.abs(np.angle(largest)).max() < 1e-9 and (np.diff(np.linalg.norm(effects, axis=0)) < 0).all()


def test_four_qpsk_sources(rng):
    mixing = np.exp(1j * np.pi * np.outer(range(4), np.sin([-0.9, -0.2, 0.3, 1.0])))
    noise = 0.05 * (rng.normal(size=(4000, 4)) + 1j * rng.normal(size=(4000, 4)))
    z = pd.DataFrame(1j ** rng.integers(4, size=(4000, 4)) @ mixing.T + noise, columns=list("abcd"))
    found = cs.independent_components(cs.cumulants(z))
    assert list(found) == list("abcd") and amari(found.to_numpy() @ mixing) < 0.01


def test_complex_signals_in_any_units_and_with_a_real_one(rng):
    x, truth, _ = mixture(rng, 3000, 3, is_complex=True)
    x = np.column_stack([x * [1e-9, 1, 1e7], rng.laplace(size=3000)])
    found = cs.independent_components(cs.cumulants(x))
    assert np.abs(likeness(x @ found.T, truth)).max(axis=0).min() > 0.99


@KINDS
@pytest.mark.parametrize("channels", [5, 7])
def test_previous_keeps_any_order_and_signs(is_complex, channels, rng):
    x, _, _ = mixture(rng, 3000, 5, channels, is_complex)
    c = cs.cumulants(x + 0.01 * rng.normal(size=x.shape))
    signs = np.exp(2j * np.pi * rng.random(5)) if is_complex else np.array([1, -1, -1, 1, -1])
    shuffled = signs[:, None] * cs.independent_components(c, 5)[rng.permutation(5)]
    np.testing.assert_allclose(cs.independent_components(c, previous=shuffled), shuffled, atol=1e-6)
    bent = (np.diag([1, 2, 0.5, 1, 3]) + 0.08 * rng.normal(size=(5, 5))) @ shuffled
    found = cs.independent_components(c, 5, previous=bent)
    np.testing.assert_allclose(np.abs(found), np.abs(shuffled), atol=1e-6)
    assert (likeness(x @ found.T, x @ shuffled.T).diagonal().real > 0.95).all()


def test_previous_is_matched_by_name_and_lends_its_index(rng):
    x = pd.DataFrame(mixture(rng, 2000, 3)[0], columns=list("abc"))
    first = cs.independent_components(cs.cumulants(x)).set_axis(["hum", "heart", "breath"]).iloc[::-1]
    pd.testing.assert_frame_equal(cs.independent_components(cs.cumulants(x), previous=first[list("cab")]), first)


def test_a_fallen_rank_leaves_a_row_of_zeros_until_it_rises(rng):
    truth = rng.laplace(size=(6000, 4))
    x = truth @ (np.eye(4) + 0.1 * rng.normal(size=(4, 4)))
    first = cs.independent_components(cs.cumulants(x))
    lost = np.abs(first[:, 2]).argmax()
    with pytest.warns(UserWarning, match=f"rank has fallen to 3.*source{lost + 1} are zero"):
        without = cs.independent_components(cs.cumulants(x * [1, 1, 0, 1]), previous=first)
    assert np.flatnonzero(~without.any(axis=1)).tolist() == [lost]
    assert (np.delete(likeness(x @ without.T, x @ first.T).diagonal(), lost) > 0.9).all()
    np.testing.assert_allclose(
        cs.independent_components(cs.cumulants(x * [1, 1, 0, 1]), 4, previous=without), without, atol=1e-6
    )
    np.testing.assert_allclose(
        np.abs(cs.independent_components(cs.cumulants(x), previous=without)), np.abs(first), atol=1e-6
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"previous": np.eye(4)}, "a column for each of the 3 variables"),
        ({"previous": np.ones(3)}, "its shape is"),
        ({"previous": np.ones((4, 3))}, "at most as many sources"),
        ({"previous": np.eye(3) * np.nan}, "finite numbers"),
        ({"previous": "last"}, "finite numbers"),
        ({"previous": np.zeros((3, 3))}, "not all zero"),
        ({"previous": 1j * np.eye(3)}, "previous is complex"),
        ({"previous": np.eye(3), "count": 2}, "count is 2, but previous has 3"),
        ({"previous": pd.DataFrame(np.eye(3), columns=list("abd"))}, "columns a, b, d"),
    ],
)
def test_a_bad_previous_is_refused(options, cause, rng):
    c = cs.cumulants(pd.DataFrame(rng.laplace(size=(99, 3)), columns=list("abc")))
    with pytest.raises(ValueError, match=cause):
        cs.independent_components(c, **options)


def test_gaussian_sources_are_not_turned_for_long(rng, monkeypatch):
    sweeps = []
    sweep = rotations.rotate_pairs
    monkeypatch.setattr(rotations, "rotate_pairs", lambda *arguments: sweeps.append(1) or sweep(*arguments))
    truth = rng.laplace(size=(20_000, 8))
    x = np.hstack([truth, rng.normal(size=(20_000, 40))]) @ rng.normal(size=(48, 48))
    found = cs.independent_components(cs.cumulants(x))
    assert len(sweeps) <= 12 and np.abs(likeness(x @ found.T, truth)).max(axis=0).min() > 0.98


def test_a_plateau_in_real_eeg_is_crossed(real_data, monkeypatch):
    x = cs.read_table(real_data / "eeg-eye-state.csv").to_numpy()[2000:4000, :14]
    found = cs.independent_components(cs.cumulants(x))
    monkeypatch.setattr(rotations, "_LEAST_GAIN", -1)
    assert_same_sources(found, cs.independent_components(cs.cumulants(x)), x, 1e-6)


def test_sweeps_that_run_out_warn(rng, monkeypatch):
    monkeypatch.setattr(rotations, "_MOST_SWEEPS", 1)
    with pytest.warns(UserWarning, match="have not settled"):
        cs.independent_components(cs.cumulants(mixture(rng, 500, 4)[0]))


@pytest.mark.parametrize(
    ("spoil", "count", "cause"),
    [
        (lambda x: x * [1, 1, 0, 1, 1], 3, "1 variable of the 5 became constant"),
        (lambda x: np.vstack([x, 1e3 * x[:1]]), 3, "a spike or a step"),
        (lambda x: x - x.mean(axis=1, keepdims=True), None, "singular.*count=3"),
    ],
)
def test_previous_warns_of_what_may_move_its_sources(spoil, count, cause, rng):
    x = mixture(rng, 3000, 3, 5)[0] + 0.1 * rng.normal(size=(3000, 5))
    first = cs.independent_components(cs.cumulants(x), 3)
    with pytest.warns(UserWarning, match=cause):
        cs.independent_components(cs.cumulants(spoil(x)), count, previous=first)
