for step in lab.trace(model, "penalty:penachi", **options).history[1:4]:
    rho, x = step.measures["penalty"], step.values["x[1]"]
    mistakes = {
        "That is the solution of the problem. F's minimiser is outside the interval.": 1,
        "Inside the interval F still falls to the left.": 2 - x,
        "The penalty is rho / 2 times the square.": (1 + x) / 2,
    }
    lab.expect(f"the minimiser for rho = {rho}", minimiser(rho), x, "Solve F' = 0.", mistakes)
hint = "The violation is 1 - minimiser(rho)."
lab.expect("rho for a violation of 1e-8", penalty_for(1e-8), 5e7, hint)

rho = random.uniform(1, 50)
lab.expect("another minimiser", minimiser(rho), 1 - 0.5 / rho, "Solve F' = 0.")
lab.expect("the rho that gives it", penalty_for(0.5 / rho), rho, hint)
