"""Claims against numbers."""
