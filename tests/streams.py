"""Seeded streams that break naive rolling statistics."""

import numpy as np


def hostile_column(rng, rows):
    kind = rng.integers(4)
    noise = [rng.normal(size=rows), rng.standard_t(3, rows), rng.exponential(size=rows), rng.integers(2, size=rows)]
    x = noise[kind] * rng.choice([1.0, 0.1, 1e-6, 1e6])
    for _ in range(rng.integers(6)):
        start, stop = np.sort(rng.integers(rows + 1, size=2))
        size = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, rng.choice([2, 12]))
        event = rng.integers(7)
        if event == 0:
            x += size
        elif event == 1:
            x[rng.integers(rows)] = size
        elif event == 2:
            x[start:] += size
        elif event == 3:
            x[start:stop] *= size ** rng.choice([-0.5, 0.5]) if size > 0 else 1e-6
        elif event == 4:
            x[start:stop] = rng.choice([0.7, 0.0, size])
        elif event == 5:
            x += np.cumsum(rng.normal(size=rows)) * size
        else:
            x += np.arange(rows) * size / rows
    return x * rng.choice([1.0, 1.0, 1e-20, 1e20])


def hostile(rng, rows, dim):
    return np.column_stack([hostile_column(rng, rows) for _ in range(dim)])


def named(rows=400):
    rng = np.random.default_rng(5)
    noise, late = rng.normal(size=(rows, 3)), np.arange(rows)[:, None] >= rows // 3
    spike, opposite, settles = 0.01 * noise, noise.copy(), noise.copy()
    spike[70, 0] = 4000
    opposite[70, 0], opposite[75, 1] = 1e12, -1e12
    settles[100:250, 1] = 0.7
    return {
        "offset": noise + 1e9,
        "few ulp": 1e8 + np.spacing(1e8) * rng.integers(3, size=(rows, 3)),
        "one ulp": 1e8 + np.spacing(1e8) * rng.integers(2, size=(rows, 3)),
        "spike": spike,
        "opposite spikes": opposite,
        "level shift": 2 * noise + 5e9 * late,
        "random walk": noise.cumsum(axis=0),
        "ramp": np.arange(rows)[:, None] * [1.0, -0.1, 1e3],
        "scale collapse": noise * np.where(late, 1e-6, 1e6),
        "scale explosion": noise * np.where(late, 1e40, 1e-40),
        "mixed scales": noise * [1e-20, 1e20, 1],
        "constant": noise * [1, 0, 1] + 0.7,
        "becomes constant": settles,
        "float32": (noise + 1e4).astype(np.float32),
        "integers": (noise * 100 + 2e9).astype(np.int32),
    }
