"""The largest inputs that the library accepts."""

MAX_DIMENSION = 64
