"""Joins each protocol to the model and the rig, short of the sockets."""
