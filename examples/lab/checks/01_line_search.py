for k in 1, 2, 3:
    g = np.array([exact.history[k - 1].tables["gradient"][name] for name in ("x[1]", "x[2]")])
    t = exact.history[k].measures["step"]
    mistakes = {
        "That is 1 / t: the fraction is upside down.": 1 / t,
        "The derivative of t^2 / 2 is t, so no factor 2 is left.": 2 * t,
        "The derivative of t^2 / 2 is t, so no factor 1 / 2 is left.": t / 2,
    }
    lab.expect(f"step {k}", exact_step(g, H), t, "Solve phi'(t) = 0 for t.", mistakes)

g, curvatures = random.normal(size=3), random.uniform(1, 9, 3)
right = 1 / np.average(curvatures, weights=g**2)
lab.expect("a step in three variables", exact_step(g, np.diag(curvatures)), right, "Use `hessian`.")
