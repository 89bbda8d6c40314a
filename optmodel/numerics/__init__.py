"""One way to each engine (LDL, Lanczos, HiGHS), and helpers for arrays."""
