"""What order lines say besides their items, and the checks on the key that joins them."""
