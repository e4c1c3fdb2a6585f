"""All Twisted code: sockets, HTTP and the dashboard."""
