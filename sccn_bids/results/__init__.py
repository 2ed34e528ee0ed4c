"""A result, and its folder's tables, images and summary: writing them, and loading them again."""
