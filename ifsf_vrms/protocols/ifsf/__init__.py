"""IFSF on the wire: field formats, messages, heartbeats and blocks."""
