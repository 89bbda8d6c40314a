def end(start):
    run = lab.trace(penachi.symmetric("hyperbola", start), "auglag:a0")
    return run.history[-1].objective


is_pair = bad_start if bad_start is ... else np.shape(bad_start) == (2,)
lab.expect("the start is a pair of numbers", is_pair, True)
lab.expect("the start is at least 2 from the origin", np.hypot(*bad_start) >= 2, True)
mistakes = {
    "That start is off the mirror. Which reflection changes neither function?": 38.2,
    "That is the local minimiser on the other branch.": 67,
}
lab.expect("the objective at the end", end(bad_start), 39, "Try another start.", mistakes, 1e-4)

x, u = np.array([-4.0, 0.0]), np.array([0.25, 0.75])
mistakes = {
    "A variable at 0 must move too, or it stays on the mirror.": [-4.2, 0],
    "Scale each move by max(1, |x|) of its own variable.": [-4.05, 0.05],
}
lab.expect("the perturbation", perturbed(x, u, 0.1), [-4.2, 0.05], "Follow the formula.", mistakes)
cured = end(perturbed(np.array([3.0, 0.0]), u, 1e-3))
lab.expect("the objective after the cure", cured, 38.2, "Move each variable by `delta`.", tol=1e-4)

delta = random.uniform(0.1, 1)
lab.expect("another delta", perturbed(x, u, delta), [-4 - 2 * delta, delta / 2], "Use `delta`.")
