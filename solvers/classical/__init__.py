"""The penalty method and the classical methods of multipliers."""
