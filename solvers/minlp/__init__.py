"""Mixed-integer nonlinear methods, with masters solved by HiGHS."""
