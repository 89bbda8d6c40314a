"""AMPL's solver protocol: `.nl` in, `.sol` out."""
