"""From bytes to a table or to edges, one file a format."""
