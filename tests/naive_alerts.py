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


def joint_severity(baseline, window, block):
    size = len(window)
    precision = np.linalg.inv(np.atleast_2d(np.corrcoef(baseline.T)) + 0.03 * np.eye(baseline.shape[1]))

    def stretches(rows):
        standard = (rows - baseline.mean(axis=0)) / baseline.std(axis=0)
        squares = np.einsum("ri,ij,rj->r", standard, precision, standard)
        return np.convolve(squares, np.ones(size // 2) / (size // 2), "valid")

    usual = np.median(stretches(baseline)[::block]) ** 0.5
    seen = [stretches(baseline[start : start + size]).max() for start in range(0, len(baseline) - size + 1, block)]
    return max(0, stretches(window).max() ** 0.5 - usual) / (ranked(seen, 0.99) ** 0.5 - usual)


def severity(baseline, window, block):
    return max(own_severity(baseline, window, block), joint_severity(baseline, window, block))
