# %% Solution
def solve(functions):
    x, lam, rho, last = functions.start, np.zeros(functions.rows), 10.0, np.inf
    path = [x]

    def merit(x):
        f, h = functions.values(x)
        return f + lam @ h + rho * h @ h / 2, h

    for _ in range(30):
        value, h = merit(x)
        for _ in range(100):
            (g, jacobian), w = functions.slopes(x), lam + rho * h
            gradient = g + jacobian.T @ w
            hessian = functions.curvature(x, w) + rho * jacobian.T @ jacobian
            shift = max(0.0, 1e-6 - 2 * np.linalg.eigvalsh(hessian)[0])
            d = np.linalg.solve(hessian + shift * np.eye(len(x)), -gradient)
            if np.linalg.norm(d) <= 1e-9:
                break
            while (trial := merit(x + d))[0] > value + 1e-4 * gradient @ d + 1e-12:
                d /= 2  # the 1e-12 allows for rounding in F
            x, (value, h) = x + d, trial
            path.append(x)
        lam, violation = lam + rho * h, np.linalg.norm(h)
        if violation <= 1e-7:
            break
        rho, last = rho * (10 if violation > last / 2 else 1), violation
    return path
