"""File formats: bytes in, arrays and tables out."""
