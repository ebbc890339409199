"""The financial case of a plan against a baseline: ledgers, cash flows and bills. Nothing here solves."""
