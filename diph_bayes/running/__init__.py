"""Running long work: parallel tasks, compilation, interrupts and progress."""

import signal

# Ctrl-C, a batch scheduler's request to end, and on Windows Ctrl-Break.
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
