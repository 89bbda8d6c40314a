for price in 2.0, round(random.uniform(5, 30), 2), -1.0:
    relaxed = model.clone()
    relaxed.demand.deactivate()
    relaxed.cost.expr += price * (demand - sum(relaxed.x.values()))
    found = lab.trace(relaxed)
    x = np.array([found.values[f"x[{i}]"] for i in range(3)])
    mistakes = {"Each plant must keep within its bounds.": price / c}
    hint = "Set the derivative of c x^2 / 2 - p x to 0."
    lab.expect(f"the outputs at the price {price}", outputs(price), x, hint, mistakes, 1e-4)
    mistakes = {
        "That is the cost alone: add the price of the unmet demand.": c @ x**2 / 2,
        "The term p D is missing.": found.objective - price * demand,
    }
    hint = "Put the outputs into L."
    lab.expect(f"q({price})", dual_function(price), found.objective, hint, mistakes, 1e-4)

mistakes = {"At that price the first plant would pass its bound.": demand / (1 / c).sum()}
right, hint = lab.trace(model).duals["demand"], "At the top of q, the outputs add up to the demand."
lab.expect("the best price", best_price, right, hint, mistakes, 1e-4)
