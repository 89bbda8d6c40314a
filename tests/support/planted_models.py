"""Random models of the kinds that draw false proofs, each with its optimum in closed form.

Sampling cannot find these optima: they lie far out, on a pole, or at one whole point of many.
Each maker takes the dice, and whether the solver takes integers.
"""

import math

from random_models import Spec, Variable, total

X, Y = ("x", 0), ("x", 1)


def planted(style, variables, goal, optimum, rows=(), idle_binary=False):
    if idle_binary:
        goal = "+", goal, ("x", len(variables))
        variables = [*variables, Variable(0, 1, 0, whole=True)]
    return Spec(style, variables, goal, rows=[(*row, 1) for row in rows], optimum=optimum)


def falling(rng, mixed):
    """A convex cost that flattens long before its bound, by itself or through a second variable."""
    size, end, p = 10.0 ** rng.randint(2, 8), 10.0 ** rng.randint(5, 10), rng.choice((-1, -0.5, -2))
    cost, least, x = ("*", size, ("**", X, p)), size * end**p, Variable(1, end, end, start=2)
    if rng.random() < 0.5:
        return planted("falling", [x], cost, least, idle_binary=mixed)
    above = ("+", cost, ("*", -1, Y)), -math.inf, 0
    return planted("falling", [x, Variable(-math.inf, math.inf, least)], Y, least, [above], mixed)


def saddle(rng, mixed):
    """A form that is indefinite in its last digits, on a box where that is worth 100."""
    reach = 10.0 ** rng.randint(6, 10)
    goal = "+", ("**", ("+", X, ("*", -1, Y)), 2), ("*", -100 / reach**2, ("**", Y, 2))
    box = [Variable(-reach, reach, reach) for _ in range(2)]
    return planted("saddle", box, goal, -100.0, idle_binary=mixed)


def chain(rng, mixed):
    """As many equations as variables, with coefficients far apart, that hold at a whole point."""
    n = rng.randint(3, 5)
    point = [rng.randint(1, 9) * 10 ** rng.randint(0, 2) for _ in range(n)]
    rows = []
    for i in range(n):  # triangular, so the point is the only one
        row = {
            j: rng.choice((-1, 1)) * rng.randint(1, 9) * 10 ** rng.randint(0, 6)
            for j in range(i + 1)
        }
        side = sum(a * point[j] for j, a in row.items())
        rows.append((total([("*", a, ("x", j)) for j, a in row.items()]), side, side))
    variables = [
        Variable(0, rng.choice((v, 1000)), v, mixed and not j % 2) for j, v in enumerate(point)
    ]
    return planted("chain", variables, ("**", X, 2), point[0] ** 2, rows)


def huge_side(rng, mixed):
    weight, root = 2.0 ** rng.randint(64, 90), rng.randint(1, 9)
    row = ("*", weight, X), weight * root, weight * root
    return planted("huge_side", [Variable(0, 10, root)], ("*", -1, X), -root, [row], mixed)


def slow_row(rng, mixed):
    """Only a logarithm or a root stops the way out."""
    end = 10.0 ** rng.randint(13, 40)
    body, side = rng.choice(((("log", X), math.log(end)), (("**", X, 0.125), end**0.125)))
    x = Variable(1, math.inf, end)
    return planted("slow_row", [x], ("*", -1, X), -end, [(body, -math.inf, side)], mixed)


def misfit(rng, mixed):
    """A cost that is everywhere below the absolute gap."""
    size, whole, off = 10.0 ** -rng.randint(7, 12), rng.randint(0, 40), rng.uniform(0, 0.4)
    goal = "*", size, ("**", ("+", X, -(whole + off)), 2)
    best = whole if mixed else whole + off
    return planted("misfit", [Variable(-50, 50, best, mixed)], goal, size * off**2 * mixed)


def pole(rng, mixed):
    """An angle whose bound is the pole of its tangent."""
    turn, slope = rng.randint(-4, 4) * math.pi, rng.choice((0.5, 3, 40))
    best = turn + math.atan(slope)
    row = ("tan", X), slope, math.inf
    return planted("pole", [Variable(turn, turn + math.pi / 2, best)], X, best, [row], mixed)


def allowance(rng, mixed):
    """A big M beside what its row allows without the binary."""
    free, big = rng.choice((0.01, 0.5, 3)), 10.0 ** rng.randint(5, 14)
    variables = [Variable(0, math.inf, free), Variable(0, int(mixed), 0, mixed)]
    goal = total([("*", X, Y), ("*", -1, X), ("*", 5, Y)])
    return planted(
        "allowance", variables, goal, -free, [(("+", X, ("*", -big, Y)), -math.inf, free)]
    )


def disjunction(rng, mixed):
    """Each choice of a binary puts a variable on a root of its own, by two rows with a big M."""
    roots, big = rng.sample(range(1, 9), 2), 10.0 ** rng.randint(3, 12)
    rows = []
    for root, idle in zip(roots, (Y, ("+", 1, ("*", -1, Y))), strict=True):
        for sign in 1, -1:
            miss = "*", sign, ("+", ("**", X, 2), -(root**2))
            rows.append((("+", miss, ("*", -big, idle)), -math.inf, 0))
    on = int(roots[1] < roots[0])
    choice = Variable(0, 1, on, True) if mixed else Variable(on, on, on)
    return planted(
        "disjunction",
        [Variable(0, rng.choice((10, 1e6, math.inf)), min(roots)), choice],
        X,
        min(roots),
        rows,
    )


KINDS = {
    make.__name__: make
    for make in (falling, saddle, chain, huge_side, slow_row, misfit, pole, allowance, disjunction)
}
