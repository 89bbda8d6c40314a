history = lab.trace(model, "auglag:shifted", **options).history
for k in 1, 2, 3:
    h, shift, lam = (history[k].tables[key]["c[1]"] for key in ("residual", "shift", "multiplier"))
    mistakes = {"That is the penalty method's estimate: the shift is missing.": rho * h}
    hint = "What multiplies grad h in grad F?"
    lab.expect(f"estimate {k}", estimate(h, shift, rho), lam, hint, mistakes)
    mistakes = {"That is the multiplier: divide by rho.": lam, "Shifts add up.": h}
    right, hint = history[k + 1].tables["shift"]["c[1]"], "rho (0 + next shift) is the estimate."
    lab.expect(f"shift {k + 1}", next_shift(h, shift, rho), right, hint, mistakes)

h, shift, rho = random.uniform(1, 5, 3)
lab.expect("another estimate", estimate(h, shift, rho), rho * (h + shift), "Use `rho`.")
lab.expect("another shift", next_shift(h, shift, rho), h + shift, hint)
