"""Tools that look at a model without solving it."""
