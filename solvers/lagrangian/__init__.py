"""The method of multipliers, from parts that its variants share."""
