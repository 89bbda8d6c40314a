# %% Solution
def bfgs(matrix, s, y):
    if s @ y <= 0:
        return matrix
    believed = matrix @ s
    return matrix + np.outer(y, y) / (s @ y) - np.outer(believed, believed) / (s @ believed)
