# %% Solution
def next_direction(g, g_new, d):
    y = g_new - g
    return -g_new + (g_new @ y) / (d @ y) * d
