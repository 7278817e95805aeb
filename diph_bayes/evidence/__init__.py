"""What could replace an item: one module for each kind of evidence, and `combining` to weigh them."""
