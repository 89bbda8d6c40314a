"""The expression graph, and what follows from it: values, derivatives, ranges, curvature."""
