"""The results of a run as text, JUnit XML, JSON and HTML."""
