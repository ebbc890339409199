"""From the bytes of a file to a table of cells, with what the file says about them."""
