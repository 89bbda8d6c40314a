"""The back ends of optmodel. They see a `Problem`, never Pyomo."""
