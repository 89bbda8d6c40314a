from optmodel import classify_point

for point, of_f in ((0, 2), 6), ((-2, 0), -2), ((0, -2), 6), ((2, 0), -2):
    found, x = classify_point(penachi.example("circle", start=point)), np.array(point, float)
    hint = "Multiply grad f + lam grad h = 0 by grad h."
    lab.expect(f"the multiplier at {point}", multiplier(x), found.multipliers["c[1]"], hint)
    mistakes = {
        "That is the curvature of f alone. W holds lam times the Hessian of h too.": of_f,
        "The tangent must have length 1.": 4 * found.eigenvalues[0],
        "That is the curvature along the normal, not along the tangent.": 0,
    }
    hint = "z is at right angles to grad h."
    lab.expect(f"the curvature at {point}", curvature(x), found.eigenvalues[0], hint, mistakes)
    print(found)
