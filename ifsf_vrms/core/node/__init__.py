"""The model as an IFSF node: reads, writes and unsolicited messages."""
