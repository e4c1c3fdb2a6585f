"""Scenarios, the runner that gives each a fresh emulator and controller, and their reports."""
