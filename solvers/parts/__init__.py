"""What the families of solvers share. Nothing here imports a family."""
