"""One mixed-integer program, solved by HiGHS or another solver."""
