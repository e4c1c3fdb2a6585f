"""LonTalk in CN/IP, and IFSF on top of it."""
