# %% Solution
def tangent(point, y):
    return f(point) + gradient(point) @ (y - point)


def lower_bound(visited):
    return min(max(tangent(point, y) for point in visited) for y in lattice)
