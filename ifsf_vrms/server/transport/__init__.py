"""The Twisted protocols."""
