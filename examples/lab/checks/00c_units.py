mistakes = {
    "Each unit appears twice in its diagonal entry.": 1 / H.diagonal(),
    "That is upside down: a large curvature needs a small unit.": np.sqrt(H.diagonal()),
}
hint = "Solve u^2 H = 1 for each variable."
lab.expect("the units", good_units(H), 1 / np.sqrt(H.diagonal()), hint, mistakes)

units = 10 ** random.uniform(-2, 2, 3)
lab.expect("the units of three variables", good_units(np.diag(units**-2)), units, hint)
