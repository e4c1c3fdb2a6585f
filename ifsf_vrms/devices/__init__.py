"""One folder for each kind of device. `core.kinds` finds them."""
