"""Text files: encoding, dialect, header and rows."""
