"""The dissertations' problems, as builders of Pyomo models. There is a module for each author."""
