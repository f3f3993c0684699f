"""The browser interface: a local server, and the pages in static/."""
