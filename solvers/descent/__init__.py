"""Descent methods and line searches."""
