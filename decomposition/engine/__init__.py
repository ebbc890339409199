"""The compiled interior-point method, which solves several programs of one pattern at once in vector lanes."""
