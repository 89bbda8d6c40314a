"""Hydro scheduling on river cascades."""
