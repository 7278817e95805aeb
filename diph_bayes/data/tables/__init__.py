"""From a table's cells to edges: layouts, columns and filters."""
