"""What both models compute with: compilation, vector arithmetic, packed edges and checks of arguments."""
