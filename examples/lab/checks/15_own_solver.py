from optmodel import classify_point

table = [f"{'evaluations of f':18}{'yours':>8}{'a0':>8}{'auglag':>8}"]
cases = {"shift_a": (0, 0), "min_norm": (0, 0, 0), "circle": (2, 0.3), "two_wells": (-0.2, 2)}
for name, start in cases.items():
    model = penachi.example(name, start)
    functions = Functions(model)
    path = solve(functions)
    count = functions.evaluations
    is_path = path if path is ... else np.shape(path)[1:] == (len(start),)
    lab.expect(f"{name}: the answer is a list of points", is_path, True, "Return all iterates.")
    hint = "Update lam, and raise rho when |h| does not halve."
    violation = np.linalg.norm(functions.values(path[-1])[1])
    lab.expect(f"{name}: the last violation", violation, 0, hint)
    mistakes = {
        "Newton's method goes to maximisers too: shift the Hessian.": "maximiser",
        "The gradient of F is not yet 0: solve the last subproblem further.": "not stationary",
    }
    kind = classify_point(penachi.example(name, path[-1])).kind
    lab.expect(f"{name}: the kind of point", kind, "minimiser", mistakes=mistakes)
    ours = [lab.trace(model, solver).evaluations["values"] for solver in ("auglag:a0", "auglag")]
    table.append(f"{name:18}{count:8}{ours[0]:8}{ours[1]:8}")


# A penalty alone reaches these minimisers too. On a quadratic with a linear constraint, the end of
# the second subproblem is known, and shows whether the multiplier was updated.
def subproblem_end(functions, lam, rho):
    x = functions.start
    (g, jacobian), w = functions.slopes(x), lam + rho * functions.values(x)[1]
    hessian = functions.curvature(x, w) + rho * jacobian.T @ jacobian
    return x - np.linalg.solve(hessian, g + jacobian.T @ w)


functions = Functions(penachi.example("shift_a", tuple(random.uniform(-1, 0, 2))))
lam = 10 * functions.values(subproblem_end(functions, 0, 10))[1]
path = np.array(solve(functions))
nearest = min(abs(path - subproblem_end(functions, lam, rho)).max(1).min() for rho in (10, 100))
hint = "Begin with lam = 0 and rho = 10, and set lam = lam + rho h after each subproblem."
lab.expect("the second subproblem has the first one's multiplier", nearest <= 1e-7, True, hint)
print(*table, sep="\n")
