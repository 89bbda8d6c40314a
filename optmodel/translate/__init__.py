"""Between Pyomo and a `Problem`: read a model, and load an answer into it."""
