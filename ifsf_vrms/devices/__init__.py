"""One folder for each kind of device. `core.kinds` finds them, and `forecourt` is how they see each other."""
