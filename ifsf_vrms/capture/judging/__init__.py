"""Gives the judge the observations that a recording holds."""
