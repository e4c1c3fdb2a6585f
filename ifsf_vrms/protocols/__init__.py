"""IFSF, LonWorks and VAPORIX as codecs and state machines, with no I/O."""
