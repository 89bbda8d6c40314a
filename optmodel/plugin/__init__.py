"""What a solver's author sees (the base class, options, the run), and the pipeline. No Pyomo."""
