"""The independent judge of a point, and the diagnosis of a failure. It imports no algorithm."""
