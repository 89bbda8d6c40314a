# %% Solution
def exact_step(g, hessian):
    return (g @ g) / (g @ hessian @ g)
