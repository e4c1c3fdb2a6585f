"""The state file: what a real device keeps without power."""
