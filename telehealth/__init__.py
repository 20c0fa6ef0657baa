"""The site: settings, routes, the command, the error format and the demo."""
