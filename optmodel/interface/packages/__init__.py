"""One module for each package, other than Ipopt itself, whose work we can do."""
