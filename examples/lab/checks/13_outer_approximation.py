mistakes = {"The tangent passes through f(point).": -18, "Measure y from the point.": 35}
answer = tangent(np.array([2.0, 2.0]), np.array([1.0, 1.0]))
lab.expect("a tangent", answer, -1, "Take Taylor's formula to first order.", mistakes)


def right_tangent(point, y):
    return f(point) + gradient(point) @ (y - point)


point, y = random.uniform(0, 4, (2, 2))
lab.expect("another tangent", tangent(point, y), right_tangent(point, y), "Use both arguments.")

history = lab.trace(model, "outer_approx:hsing").history
points = [np.array([step.values["y[1]"], step.values["y[2]"]]) for step in history]
for k in range(1, len(history)):
    newest = min(right_tangent(points[k - 1], y) for y in lattice)
    mistakes = {"That uses the newest tangent alone. Keep them all.": newest}
    right, hint = history[k].measures["master"], "Take the highest tangent, at the best point."
    lab.expect(f"the bound of master {k}", lower_bound(points[:k]), right, hint, mistakes)
