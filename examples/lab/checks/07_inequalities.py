mu, rho = 2.0, 4.0
for g, value, slope in (1.0, 4.0, 6.0), (-0.25, -0.375, 1.0), (-3.0, -0.5, 0.0):
    mistakes = {
        "That has s = 0, but here a positive slack does better.": mu * g + rho * g**2 / 2,
        "The term does not vanish where g < 0: it levels off below 0.": 0,
    }
    hint = "The parabola is least at h = -mu / rho. Can s >= 0 reach that?"
    lab.expect(f"the term at g = {g}", term(g, mu, rho), value, hint, mistakes)
    mistakes = {
        "The multiplier of an inequality cannot be negative.": mu + rho * g,
        "Clip the new multiplier, not g: it must be able to fall.": mu,
    }
    hint = "Differentiate each of the term's two pieces."
    lab.expect(f"the multiplier at g = {g}", next_multiplier(g, mu, rho), slope, hint, mistakes)

g, mu, rho = random.uniform(1, 5, 3)
lab.expect("another term", term(g, mu, rho), g * (mu + rho * g / 2), "Use `mu` and `rho`.")
lab.expect("another multiplier", next_multiplier(g, mu, rho), mu + rho * g, "Use `mu` and `rho`.")
