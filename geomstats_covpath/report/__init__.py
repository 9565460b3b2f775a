"""From findings to files: the page, figures, tables and summary."""
