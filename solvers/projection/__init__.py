"""Gradient projection under linear rows."""
