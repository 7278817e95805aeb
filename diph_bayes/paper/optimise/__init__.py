"""Finding the maximum likelihood estimate."""
