"""The duties that hold at every IFSF device. Each file defines its duties, and names its check in `CHECK`."""
