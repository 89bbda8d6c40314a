lower, upper = np.array([0.0, 1.0]), np.array([9.0, 8.0])
a, b = random.integers(2, 7, 2)
on_first = [(lower, [a, 8]), ([a + 1, 1], upper)]
on_second = [(lower, [9, b]), ([0, b + 1], upper)]
for fractions, right, other in ((0.4, 0.9), on_first, on_second), ((0, 0.7), on_second, on_first):
    y = np.add((a, b), fractions)
    mistakes = {
        "The other variable is further from a whole number.": other,
        "Put the lower child first.": right[::-1],
    }
    hint = "One child gets a new upper bound, and the other a new lower bound."
    lab.expect(f"the children at {y}", branch(lower, upper, y), right, hint, mistakes)

hint = "Prune a box if none of its points can be better than the incumbent."
for bound, incumbent in (5.0, 3.0), (3.0, 5.0), (3.0, 3.0), (3.0, np.inf):
    answer, what = can_prune(bound, incumbent), f"a bound of {bound} against {incumbent}"
    lab.expect(what, answer, bound >= incumbent, hint)

mistakes = {"That is the relaxation's minimiser, rounded.": centre.round()}
hint = "Run the search with your two functions."
lab.expect("the optimum", optimum, min(np.ndindex(10, 10), key=f), hint, mistakes)
