"""Saved findings elsewhere: tested in another sample, or matched with those of another analysis."""
