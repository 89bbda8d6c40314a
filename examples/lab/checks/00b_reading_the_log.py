fed, starved = lab.trace(ration(1.5)), lab.trace(ration(4.0))
first = next(step.iteration for step in fed.history if step.violation < 1e-6)
mistakes = {"The start is iteration 0: read the column `iter`.": first + 1}
hint = "Go down the column `violation`, in which 1.0e-02 means 0.01."
lab.expect("the first feasible iteration", first_feasible, first, hint, mistakes)

(absent,) = set(starved.row_names) - {finding.name for finding in starved.diagnosis.rows}
lab.expect("the innocent constraint", innocent, absent, "The message names the other two.")

hint = "Call solve, and then pyo.value(model.cost)."
lab.expect("the cost for 1.5 kg", least_cost(1.5), fed.objective, hint)
hint = "Test the termination condition before you trust the variables."
lab.expect("the answer for 4 kg", least_cost(4.0), "infeasible", hint)

protein = random.uniform(0.8, 2.5)
lab.expect("the cost for another need", least_cost(protein), lab.trace(ration(protein)).objective)
