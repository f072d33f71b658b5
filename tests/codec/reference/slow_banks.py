"""The filters of the banks 122, 123 and 125, number by number, as docs/format.md gives them."""

import math

import numpy as np


def added(terms):
    """From the first to the last, which `sum` does not promise."""
    first, *rest = terms
    for term in rest:
        first = first + term
    return first


def times(left, right):
    return np.array([[added(row * column) for column in right.T] for row in left])


def cosine(steps, turn):
    x, value = min(steps % turn, -steps % turn) * (math.pi / (turn / 2)), 1.0
    for t in range(16, 0, -1):
        value = 1 - x * x / (2 * t * (2 * t - 1)) * value
    return value


def modulated(m, angles):
    """The analysis filters. `angles` has a row for each stage."""
    stages = len(angles)
    q, length = np.zeros(2 * stages * m), 2 * stages * m
    for j in range(m // 2):
        a, b = np.eye(1, stages)[0], np.zeros(stages)
        for stage in angles:
            b, c, s = np.r_[0, b[:-1]], cosine(stage[j], 65536), cosine(stage[j] - 16384, 65536)
            a, b = c * a - s * b, s * a + c * b
        q[j :: 2 * m], q[m + j :: 2 * m] = a, b
    if m % 2:
        q[stages * m + m // 2] = math.sqrt(0.5)

    def carrier(k, n):
        steps = (2 * k + 1) * (2 * n + 1 - length) + (-1) ** k * m
        return math.sqrt(2 / m) * cosine(steps, 8 * m)

    return (q + q[::-1]) * [[carrier(k, n) for n in range(length)] for k in range(m)]


def lifted(steps, scales):
    """The analysis and the synthesis filters."""
    count, places = len(steps), range(2 * len(steps) + 2)
    windows = [{count: 1.0}, {count + 1: 1.0}]
    for number, t in enumerate(steps):
        k = (count - 1 - number) % 2
        own, w, far = windows[k], windows[1 - k], (2, -2)[k]
        windows[k] = {n: own.get(n, 0) + t * (w.get(n, 0) + w.get(n + far, 0)) for n in places}
    v = added(windows[0].values()) / math.sqrt(2)
    analysis, synthesis = [], []
    for k, (gain, scale) in enumerate(zip((1 / v, v), scales, strict=True)):
        analysis.append([windows[k].get(n, 0) * gain * scale for n in reversed(places)])
        other = [(-1) ** (n - count - k) * windows[1 - k].get(n + 1 - 2 * k, 0) for n in places]
        synthesis.append([tap / gain / scale for tap in other])
    return np.array(analysis), np.array(synthesis)


def inverse(matrix):
    rows = np.hstack([matrix, np.eye(len(matrix))])
    for n in range(len(rows)):
        pivot = max(range(n, len(rows)), key=lambda row: abs(rows[row, n]))
        rows[[n, pivot]] = rows[[pivot, n]]
        rows[n] = rows[n] / rows[n, n]
        for row in set(range(len(rows))) - {n}:
            rows[row] -= rows[n] * rows[row, n]
    return rows[:, len(rows) :]


def boundary_filters(windows, f, lead):
    """Those of the start, a row for each channel and outer block."""
    m, length = f.shape
    a = -(-lead // m)
    size = (a - 1) * m - lead + length
    p = np.eye(size)
    for t in range(a * m - lead, size, m):
        p[t:, t:] -= times(f.T, windows)[: size - t, : size - t]

    c, norms = np.zeros((m, a, size)), np.sqrt([[added(w * w)] for w in windows for _ in range(a)])
    for k, block, n in np.ndindex(m, a, length):
        t = block * m - lead + n
        c[k, block, min(max(t, -1 - t), size - 1)] += windows[k, n]
    c = c.reshape(-1, size) / norms

    u, rows = [], list(p)
    for _ in range(a * m):
        largest = max(rows, key=lambda row: added(row * row))
        u.append(largest / math.sqrt(added(largest * largest)))
        rows = [row - added(row * u[-1]) * u[-1] for row in rows]
    u = np.array(u)

    r = np.fromfunction(
        np.vectorize(lambda i, j: math.prod([0.95] * abs(i - j)) + 16.0), p.shape, dtype=int
    )
    q = times(times(c, r), u.T) + 2.0**-20 * np.eye(a * m)
    for _ in range(12):
        d = inverse(q).T
        g = math.sqrt(math.sqrt(added(map(added, d * d)) / added(map(added, q * q))))
        q = (q * g + d / g) / 2

    forward, ones = times(q, u), np.ones((size, 1))
    back, x, y = times(forward, p.T), times(forward, ones), times(c, ones)
    return (back - x * times((y - x).T, back) / times(x.T, y)) / norms
