"""Quadratics on two balls for tests: random instances, and an oracle."""

import numpy as np


def sliced_minimum(matrix, g, centre, r, delta):
    """The two-ball optimum by a route that shares nothing with Algorithm III.

    Fixing the component t of s along the centre leaves one ball, which has no duality gap. The
    least over t comes from a refined grid, so it can only err upwards.
    """
    distance = np.linalg.norm(centre)
    basis = np.linalg.qr(np.c_[centre, np.eye(len(g))])[0]
    e, across = (centre / distance if distance else basis[:, 0]), basis[:, 1:]
    lam, vectors = np.linalg.eigh(across.T @ matrix @ across)
    shift = -lam.min(initial=0.0)

    def value(t):
        room = np.maximum(np.minimum(delta**2 - t**2, r**2 - (distance + t) ** 2), 1e-60)
        b2 = ((g + np.outer(t, matrix @ e)) @ across @ vectors) ** 2
        low, high = np.full(len(t), -40.0), np.full(len(t), 40.0)
        for _ in range(60):  # the dual is concave: bisect on log10(mu - shift)
            middle = (low + high) / 2
            pivots = lam + shift + 10 ** middle[:, None]
            rising = (b2 / pivots**2).sum(axis=1) > room
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        dual = -(b2 / pivots).sum(axis=1) - (shift + 10**middle) * room
        return t * (g @ e) + t**2 * (e @ matrix @ e) / 2 + dual / 2

    def refine(low, high):
        for _ in range(10):
            t = np.linspace(low, high, 21)
            v = value(t)
            low, high = t[max(v.argmin() - 1, 0)], t[min(v.argmin() + 1, 20)]
        return v.min()

    t = np.linspace(max(-delta, -r - distance), min(delta, r - distance), 401)
    v = np.r_[np.inf, value(t), np.inf]
    dips = np.flatnonzero((v[1:-1] <= v[:-2]) & (v[1:-1] <= v[2:]))
    dips = sorted(dips, key=lambda i: v[i + 1])[:4]
    return float(min(refine(t[max(i - 1, 0)], t[min(i + 1, 400)]) for i in dips))


KINDS = ("plain", "trust", "ball", "rim", "double", "saddle")


def instance(seed, kind, n=None, nudge=0.0, rotate=False):
    """(B, g, x, r, delta). Any kind but "plain" is a hard case, missed by about `nudge`."""
    random = np.random.default_rng(seed)
    n = n or int(random.integers(2, 9))
    lam = np.sort(random.normal(0, 3, n))
    lam[0] -= random.uniform(0, 2)
    g, x = random.normal(0, 1, (2, n)) * random.choice([0.3, 1, 5], (2, 1)) / np.sqrt(n)
    if kind == "double":
        lam[1] = lam[0] + nudge
        g[:2] = 0
    elif kind == "saddle":
        g[:] = 0
    elif kind == "rim":
        g[0] = x[0] = 0
    elif kind != "plain":
        g[0] = lam[0] * x[0] * (kind == "ball")
    g[0] += nudge * random.choice([-1, 1])
    r = np.linalg.norm(x) * random.choice([1, random.uniform(1, 2)])
    delta = r * random.uniform(0.05, 2.2)
    basis = np.linalg.qr(random.normal(size=(n, n)))[0] if rotate else np.eye(n)
    matrix = (basis * lam) @ basis.T
    return (matrix + matrix.T) / 2, basis @ g, basis @ x, r, delta
