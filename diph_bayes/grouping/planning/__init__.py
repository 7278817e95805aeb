"""What a run is given, what that costs, and what is said of it beforehand."""
