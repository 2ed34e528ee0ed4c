"""The matplotlib figures, made from arrays or a `Result` without pyplot, and their files."""
