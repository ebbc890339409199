"""What equations are written with: the model, its time modes and objectives, and rules that components share."""
