"""Questions put to the whole of what was read. They change nothing, and only raise doubts."""
