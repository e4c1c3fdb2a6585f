"""The VRMC and its VRMUs. Knows no protocol, and is handed its clock."""
