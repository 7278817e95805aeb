"""The model of Yu and Zhu: its law, its fits, its posterior and its asymptotic theory."""
