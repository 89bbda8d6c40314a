"""The best plan for inflows that are known."""
