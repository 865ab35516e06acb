"""Other tools' EQ files."""
