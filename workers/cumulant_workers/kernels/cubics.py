"""The cubic of a standard normal z that has a given skewness and excess kurtosis (Fleishman 1978; Maillard 2012).

Here it is z + c (z^2 - 1) + d (z^3 - 3z), over its standard deviation. It is a quantile function where it rises. It
must do so for z within some `reach` of 0, which bounds |c| for each d. That bound is the *edge*.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import AnyArray, Floats, read_only
from ..jit.compiling import compiled_inner, compiled_without_allocation, inlined, uncompiled

# How a cubic was found: it has both moments; it is on the edge and has the skewness; it is the most skewed of all.
EXACT = 0
ON_EDGE = 1
MOST_SKEWED = 2
UNDEFINED = 3

# Newton's method takes these steps on so many cubics at once. A few need more, and take them alone.
_STEPS_TOGETHER = 5
_MOST_STEPS = 8
_TOGETHER = 256
# NumPy's calls take longer than so many cubics do one by one.
_FEW = 8
_TOLERANCE = 1e-13
_HALVINGS = 60
# The skewness is listed at so many places on each side of the edge's peak, to begin a search from.
_LISTED = 128


@inlined
def shape_of(c: Any, d: Any) -> tuple[Any, Any, Any, Any, Any, Any]:
    """Give the skewness and its derivatives by c and by d, and then the same for the excess kurtosis."""
    cc = c * c
    per_variance = 1 / (1 + 2 * cc + 6 * d * d)
    third_unit = per_variance * np.sqrt(per_variance)
    fourth_unit = per_variance * per_variance
    of_d = 6 + d * (36 + 108 * d)
    mixed = 48 + d * (576 + 2160 * d)
    skewness = c * (of_d + 8 * cc) * third_unit
    kurtosis = (cc * (mixed + 48 * cc) + d * (24 + d * (216 + d * (1296 + 3240 * d)))) * fourth_unit
    third_by_c = of_d + 24 * cc
    third_by_d = c * (36 + 216 * d)
    fourth_by_c = c * (2 * mixed + 192 * cc)
    fourth_by_d = cc * (576 + 4320 * d) + 24 + d * (432 + d * (3888 + 12960 * d))
    return (
        skewness,
        third_by_c * third_unit - 6 * c * skewness * per_variance,
        third_by_d * third_unit - 18 * d * skewness * per_variance,
        kurtosis,
        fourth_by_c * fourth_unit - 8 * c * kurtosis * per_variance,
        fourth_by_d * fourth_unit - 24 * d * kurtosis * per_variance,
    )


@inlined
def _first_guess(skewness: Any, kurtosis: Any) -> tuple[Any, Any]:
    beyond_skewness = np.maximum(-0.6, kurtosis - 1.3 * skewness * skewness)
    d = beyond_skewness / (12 + np.sqrt(144 + 220 * beyond_skewness))
    return skewness / (6 + 24 * d), d


@inlined
def _newton_step(c: Any, d: Any, skewness: Any, kurtosis: Any) -> tuple[Any, Any]:
    s, s_by_c, s_by_d, k, k_by_c, k_by_d = shape_of(c, d)
    per_determinant = 1 / (s_by_c * k_by_d - s_by_d * k_by_c)
    along_c = (k_by_d * (skewness - s) - s_by_d * (kurtosis - k)) * per_determinant
    along_d = (s_by_c * (kurtosis - k) - k_by_c * (skewness - s)) * per_determinant
    return along_c, along_d


@compiled_inner
def _rises(c: Any, d: Any, reach: float) -> Any:
    """Its slope is a quadratic, whose least value is at its vertex or at an end."""
    at_vertex = (np.abs(c) < 3 * d * reach) & (c * c <= 3 * d * (1 - 3 * d))
    at_end = (np.abs(c) >= 3 * d * reach) & (2 * np.abs(c) * reach <= 1 + 3 * d * (reach * reach - 1))
    return at_vertex | at_end


@compiled_inner
def _on_edge(place: float, reach: float) -> tuple[float, float]:
    """Walk the edge. Up to `reach`, the cubic is flat at z = -place. For one more, it is flat at z = -reach."""
    flat = min(place, reach)
    c = flat / (1 + flat * flat)
    d = 1 / (3 + 3 * flat * flat)
    onward = place - flat
    return c * (1 - onward), d * (1 - onward) - onward / (3 * (reach * reach - 1))


@compiled_inner
def _skewness_at(place: float, reach: float) -> float:
    c, d = _on_edge(place, reach)
    return shape_of(c, d)[0]


def _most_skewed_place(reach: float) -> float:
    low = 0.0
    high = 2.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        c, d = _on_edge(middle, reach)
        _, by_c, by_d, _, _, _ = shape_of(c, d)
        if by_c * (18 * d - 3) > by_d * 2 * c:
            low = middle
        else:
            high = middle
    return low


@lru_cache(maxsize=16)
def _listed_edge(reach: float) -> Floats:
    """Give [side, place or skewness, step], from each end of the edge, which has no skewness, to its peak."""
    edge = np.empty((2, 2, _LISTED + 1))
    peak = _most_skewed_place(reach)
    for side in range(2):
        end = side * (reach + 1)
        for step in range(_LISTED + 1):
            edge[side, 0, step] = end + (peak - end) * step / _LISTED
            edge[side, 1, step] = _skewness_at(edge[side, 0, step], reach) if step else 0.0
    return edge


@compiled_inner
def _place_with(skewness: float, side: Floats, reach: float) -> float:
    """Find a skewness on one side of the edge, by the Illinois rule of false position."""
    below = 0
    stride = _LISTED // 2
    while stride:
        below += stride * (side[1, below + stride] <= skewness)
        stride //= 2
    older = side[0, below]
    newer = side[0, below + 1]
    older_gap = side[1, below] - skewness
    newer_gap = side[1, below + 1] - skewness
    for _ in range(_HALVINGS):
        place = (older * newer_gap - newer * older_gap) / (newer_gap - older_gap)
        gap = _skewness_at(place, reach) - skewness
        if abs(gap) <= _TOLERANCE / 10:
            break
        if gap * newer_gap < 0:
            older = newer
            older_gap = newer_gap
        else:
            older_gap /= 2
        newer = place
        newer_gap = gap
    return place


@compiled_inner
def _nearest(skewness: float, kurtosis: float, edge: Floats, reach: float) -> tuple[float, float, int]:
    """Give the cubic on the edge that has the skewness and the nearest kurtosis, or else the most skewed one."""
    c, d = _on_edge(edge[0, 0, _LISTED], reach)
    most_skewness, _, _, its_kurtosis, _, _ = shape_of(c, d)
    if abs(skewness) >= most_skewness:
        return math.copysign(c, skewness), d, MOST_SKEWED
    side = edge[0] if kurtosis > its_kurtosis else edge[1]
    c, d = _on_edge(_place_with(abs(skewness), side, reach), reach)
    return math.copysign(c, skewness), d, ON_EDGE


@compiled_without_allocation
def _fill_cubics(
    skewness: Floats, kurtosis: Floats, reach: float, edge: Floats, cubics: Floats, kinds: AnyArray
) -> None:
    for first in range(0, len(kinds), _TOGETHER):
        s = skewness[first : first + _TOGETHER]
        k = kurtosis[first : first + _TOGETHER]
        c = cubics[0, first : first + _TOGETHER]
        d = cubics[1, first : first + _TOGETHER]
        last_step = cubics[2, :_TOGETHER]
        for i in range(len(s)):
            c[i], d[i] = _first_guess(s[i], k[i])
        for _ in range(_STEPS_TOGETHER):
            for i in range(len(s)):
                along_c, along_d = _newton_step(c[i], d[i], s[i], k[i])
                c[i] += along_c
                d[i] += along_d
                last_step[i] = along_c * along_c + along_d * along_d
        for i in range(len(s)):
            if math.isnan(s[i] + k[i]):
                kinds[first + i] = UNDEFINED
                continue
            # A step's error is about the square of the one before.
            steps = _STEPS_TOGETHER
            while _TOLERANCE**1.5 < last_step[i] < 1 and steps < _MOST_STEPS:
                along_c, along_d = _newton_step(c[i], d[i], s[i], k[i])
                c[i] += along_c
                d[i] += along_d
                last_step[i] = along_c * along_c + along_d * along_d
                steps += 1
            if last_step[i] <= _TOLERANCE**1.5 and _rises(c[i], d[i], reach):
                kinds[first + i] = EXACT
                continue
            c[i], d[i], kinds[first + i] = _nearest(s[i], k[i], edge, reach)


def _filled_by(fill: Any, skewness: Floats, kurtosis: Floats, reach: float) -> tuple[Floats, Floats, AnyArray]:
    cubics = np.empty((3, len(skewness)))
    kinds = np.empty(len(skewness), np.int8)
    fill(read_only(skewness), read_only(kurtosis), reach, _listed_edge(reach), cubics, kinds)
    return cubics[0], cubics[1], kinds


@np.errstate(all="ignore")
def _cubics_in_numpy(skewness: Floats, kurtosis: Floats, reach: float) -> tuple[Floats, Floats, AnyArray]:
    """Take the first steps on whole arrays. Python runs the kernel's own source for the cubics that need more."""
    if len(skewness) <= _FEW:
        return _filled_by(uncompiled(_fill_cubics), skewness, kurtosis, reach)
    c, d = _first_guess(skewness, kurtosis)
    for _ in range(_STEPS_TOGETHER):
        along_c, along_d = _newton_step(c, d, skewness, kurtosis)
        c += along_c
        d += along_d
    is_settled = along_c * along_c + along_d * along_d <= _TOLERANCE**1.5
    kinds = np.where(np.isnan(skewness + kurtosis), UNDEFINED, EXACT)
    rest = np.flatnonzero((kinds == EXACT) & ~(is_settled & _rises(c, d, reach)))
    c[rest], d[rest], kinds[rest] = _filled_by(uncompiled(_fill_cubics), skewness[rest], kurtosis[rest], reach)
    return c, d, kinds


def cubics_with(skewness: Floats, kurtosis: Floats, reach: float, in_numpy: bool) -> tuple[Floats, Floats, AnyArray]:
    """Give c, d and how they were found, for flat arrays of moments."""
    if in_numpy:
        return _cubics_in_numpy(skewness, kurtosis, reach)
    return _filled_by(_fill_cubics, skewness, kurtosis, reach)


def cubic_slopes(c: float, d: float, kind: int, reach: float) -> Floats:
    """Give the derivatives of a cubic that `cubics_with` found, as [c or d, by the skewness or the kurtosis]."""
    _, s_by_c, s_by_d, _, k_by_c, k_by_d = shape_of(c, d)
    if kind == EXACT:
        return np.array([[k_by_d, -s_by_d], [-k_by_c, s_by_c]]) / (s_by_c * k_by_d - s_by_d * k_by_c)
    if kind != ON_EDGE:
        return np.zeros((2, 2))
    if abs(c) < 3 * d * reach:
        along_c = 3 - 18 * d
        along_d = 2 * c
    else:
        along_c = math.copysign(3 * (reach * reach - 1), c)
        along_d = 2 * reach
    return np.array([[along_c, 0.0], [along_d, 0.0]]) / (s_by_c * along_c + s_by_d * along_d)
