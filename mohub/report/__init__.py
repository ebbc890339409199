"""Charts, and the pages made of them."""
