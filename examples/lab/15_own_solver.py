# %% [markdown]
# # A solver of your own, in thirty lines
#
# **Source.** Gomes (1981) and Penachi (2015), Algorithm 3.1.
#
# **Goal.** Put exercises 2 and 6 together into a working solver, and race it against ours.
#
# **Theory.** To minimise $f$ on $h(x) = 0$, start with $\lambda = 0$ and $\rho = 10$, and repeat:
#
# 1. Minimise $F = f + \lambda^\top h + \rho h^\top h / 2$. With $w = \lambda + \rho h$, its
#    gradient is $\nabla f + J^\top w$ and its Hessian is $W(w) + \rho J^\top J$, where $W(w)$ is
#    the Hessian of $f + w^\top h$. Take Newton steps $d$, with the Hessian shifted if it is not
#    positive definite. Halve each step while it raises $F$ by more than 1e-12, which allows for
#    rounding. Stop when a step, before any halving, is shorter than 1e-9.
# 2. Set $\lambda = w$. Stop if $\|h\| \le 10^{-7}$.
# 3. Unless $\|h\|$ has halved, multiply $\rho$ by 10.

# %% The problem
import matplotlib.pyplot as plt
import numpy as np

from optmodel import classify_point, lab, read_model
from optmodel.problems import penachi


class Functions:
    """A model's functions, as dense arrays in the order of x[1], x[2], ..."""

    def __init__(self, model):
        self.problem = read_model(model)
        self.evaluations = self.calls = 0
        self.order = np.argsort(list(self.problem.variable_names))
        self.start, self.rows = self.problem.start.x[self.order], self.problem.m

    def _at(self, x):
        self.calls += 1
        if self.calls > 20_000:
            raise lab.WrongAnswerError(
                "Your solver has called the functions 20,000 times, so one of its loops has no "
                "end. Near a minimiser, rounding can keep F from falling at all."
            )
        return self.problem.functions.at(np.asarray(x, float)[self.order.argsort()])

    def values(self, x):
        """f, and the vector h."""
        at, self.evaluations = self._at(x), self.evaluations + 1
        return at.objective, at.rows - self.problem.row_lower

    def slopes(self, x):
        """The gradient of f, and the Jacobian J of h."""
        at, jacobian = self._at(x), np.zeros((self.rows, len(x)))
        jacobian[self.problem.functions.jacobian_pattern] = at.jacobian()
        return at.gradient()[self.order], jacobian[:, self.order]

    def curvature(self, x, w):
        """W(w), the Hessian of f + w'h."""
        matrix, (i, j) = np.zeros((len(x), len(x))), self.problem.functions.hessian_pattern
        matrix[i, j] = matrix[j, i] = self._at(x).hessian(np.append(1.0, w))
        return matrix[np.ix_(self.order, self.order)]


# %% [markdown]
# **Task.**
# Return the list of your iterates, from `functions.start` to a minimiser with $\|h\| \le 10^{-7}$.


# %% Your answer
def solve(functions):
    return ...


# %% Check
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
print(*table, sep="\n")

# %% Picture
lab.paths(model, {"yours": path, "auglag:a0": "auglag:a0", "auglag": "auglag"})
plt.show()
