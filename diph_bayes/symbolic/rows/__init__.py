"""Keeping each observed edge with its own row of offsets."""
