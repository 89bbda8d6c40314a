for t in range(10, -1, -1):
    if 8.001 < x[t + 1] < 79.999:
        mistakes = {
            "The unit also raises the head of the next period.": p[t + 1],
            "The unit is still there afterwards: add its later value.": p[t] - p[t + 1],
            "More head gives more energy, not less.": 2 * p[t + 1] - p[t],
        }
        answer, hint = value_before(x[t + 1], u[t + 1], p[t + 1]), "Differentiate the energy in x."
        lab.expect(f"the value of water in period {t}", answer, p[t], hint, mistakes)

storage, release, value = random.uniform(1, 20, 3)
right = value + 0.02 * release * np.exp(-0.02 * storage)
lab.expect("the value in another plan", value_before(storage, release, value), right, hint)
