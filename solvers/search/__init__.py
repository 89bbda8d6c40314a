"""What a global search is made of. `minlp` and `spatial` are both built from these parts."""
