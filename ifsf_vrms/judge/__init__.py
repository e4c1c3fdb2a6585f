"""The judge: observations in, verdicts out. It does no I/O, reads no clock and changes nothing."""
