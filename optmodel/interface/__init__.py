"""Pyomo's side of a solver: its factories, standing in for Ipopt, the persistent solver."""
