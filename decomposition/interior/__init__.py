"""An interior-point method for linear programs whose blocks are joined by few columns and rows."""
