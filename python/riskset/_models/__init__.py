"""Fitted models as plain data: they score rows, make SQL, and go to and from files."""
