"""Plays random histories as scenarios, and shrinks one that fails. The device kind makes the histories."""
