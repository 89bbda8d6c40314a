"""What every solver shares: its base class, options, the run, and its two faces in Pyomo."""
