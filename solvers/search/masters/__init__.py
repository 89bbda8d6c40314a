"""Bounds and points from a mixed-integer linear master, whose cuts are tangents."""
