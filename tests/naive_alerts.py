"""Severity as docs/methods/alerts.md defines it, window by window, for rows without gaps, glitches or constants."""

import numpy as np


def figures(rows):
    centred = rows - rows.mean(axis=0)
    return np.array([rows.mean(axis=0), rows.std(axis=0), np.mean(centred**4, axis=0) ** 0.25])


def ranked(values, share):
    return np.sort(values, axis=0)[round(share * (len(values) - 1))]


def offsets(rows, usual):
    mean, spread, tails = figures(rows)
    return np.array([mean - usual[0], spread - usual[1], tails - spread * usual[2] / usual[1]])


def sizes(changes, usual):
    found = np.abs(changes)
    for j, change in enumerate(changes[1]):
        if change < 0:
            found[1, j] = max(-change, -usual[1, j] * np.log(max(0.01, 1 + change / usual[1, j])))
    return found


def own_severity(baseline, window, block):
    size = len(window)
    seen = [baseline[start : start + size] for start in range(0, len(baseline) - size + 1, block)]
    usual = ranked([figures(rows) for rows in seen], 0.5)
    changes = [offsets(rows, usual) for rows in seen]
    edges = np.maximum(sizes(ranked(changes, 0.01), usual), ranked(changes, 0.99))
    return (sizes(offsets(window, usual), usual) / np.maximum(edges, 0.01 * baseline.std(axis=0))).max()


def distances(rows, fitted, ridge):
    precision = np.linalg.inv(np.atleast_2d(np.cov(fitted.T, bias=True)) + ridge * np.eye(rows.shape[1]))
    centred = rows - fitted.mean(axis=0)
    return np.einsum("ri,ij,rj->r", centred, precision, centred)


def held_out_ratio(standard, own, length):
    ratios = []
    for start in np.linspace(0, len(standard) - length, 7).astype(int):
        held = np.arange(start, start + length)
        rest = np.delete(standard, held, axis=0)
        ratios.append(distances(standard[held], rest, 0.03 * len(standard) / len(rest)).sum() / own[held].sum())
    return max(1, np.median(ratios))


def joint_severity(baseline, window, block):
    size = len(window)

    def stretches(squares):
        return np.convolve(squares, np.ones(size // 2) / (size // 2), "valid")

    standard, window = ((rows - baseline.mean(axis=0)) / baseline.std(axis=0) for rows in (baseline, window))
    own = distances(standard, standard, 0.03)
    ratio = held_out_ratio(standard, own, min(size, len(baseline) // 20))
    own = np.maximum(0, ratio * own.mean() + ratio**2 * (own - own.mean()))
    usual = np.median(stretches(own)[::block]) ** 0.5
    seen = [stretches(own[start : start + size]).max() for start in range(0, len(baseline) - size + 1, block)]
    return max(0, stretches(distances(window, standard, 0.03)).max() ** 0.5 - usual) / (
        ranked(seen, 0.99) ** 0.5 - usual
    )


def severity(baseline, window, block):
    return max(own_severity(baseline, window, block), joint_severity(baseline, window, block))
