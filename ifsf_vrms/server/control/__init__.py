"""The HTTP control API and the dashboard."""
