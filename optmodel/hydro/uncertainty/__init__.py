"""Inflows that are not known: scenarios, policies, and their training."""
