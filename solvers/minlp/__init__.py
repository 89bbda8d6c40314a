"""`outer_approx`, and the two local methods of Hsing (1995): `seq_linear` and `poly_tr`."""
