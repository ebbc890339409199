"""Two-stage problems with smooth non-linear constraints in their recourse, such as the flow equations of a network.

A family of such constraints is a *curve*. Outer approximation by valid inequalities gives the dual bound, and
successive linear programming *repairs* relaxed solutions into feasible ones.
"""
