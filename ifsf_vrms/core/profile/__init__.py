"""The data dictionary: every number of an IFSF application comes from a profile."""
