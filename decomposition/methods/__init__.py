"""The extensive form, Benders decomposition and progressive hedging, behind one interface."""
