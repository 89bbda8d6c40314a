hint = "A linear function is least at a corner of the box."
for step in published.history[1:]:
    radius, right = step.measures["radius"], [step.values["y[1]"], step.values["y[2]"]]
    mistakes = {
        "The point must be whole: round towards the centre.": [radius] * 2,
        "That is outside the box: round towards the centre.": [np.ceil(radius)] * 2,
        "The variables' own bounds still hold.": [5, 5],
    }
    answer = choice(np.zeros(2), np.array([-2.0, -4.0]), radius)
    lab.expect(f"the choice within {radius}", answer, right, hint, mistakes)
centre, gradient = random.integers(1, 4, 2), np.array([3, -1])
near = [point for point in np.ndindex(5, 5) if abs(point - centre).max() <= 1.5]
lab.expect("another tangent", choice(centre, gradient, 1.5), min(near, key=gradient.dot), hint)
best = lab.trace(model, "outer_approx").values
mistakes = {"That is where the method stops, with the value 5.": (0, 0)}
hint = "Where do all three squares vanish?"
lab.expect("the missed point", missed, (best["y[1]"], best["y[2]"]), hint, mistakes)
