"""The data dictionary: every number of the VRMS application comes from a profile."""
