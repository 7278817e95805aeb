"""The commands of `diph`. Each imports what is slow only when it runs."""
