"""Running long work: parallel tasks, compilation, interrupts and progress."""
