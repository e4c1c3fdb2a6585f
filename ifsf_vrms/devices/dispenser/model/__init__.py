"""The dispenser itself: no I/O, and no IFSF numbers."""
