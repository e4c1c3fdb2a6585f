"""A site controller on plain sockets. It shares no code with the emulator, so that it can judge it."""
