"""Multi-cut Benders decomposition for *cases*: few, large subproblems that each use their own first-stage columns."""
