"""What the text of a cell stands for: a date, an amount, or so many of an item."""
