"""Factorisation behind one seam, and Lanczos."""
