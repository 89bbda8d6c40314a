"""Minimise a merit function within bounds: its directions and its line searches."""
