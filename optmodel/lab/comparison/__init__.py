"""Several solvers on several models, as the verifier judges them."""
