"""What the draws say, in terms that do not depend on how groups and themes happen to be numbered."""
