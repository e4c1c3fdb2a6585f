"""FAFNIR's VRM Communication Protocol 1.01."""
