"""Reads a saved analysis. `SavedStudy` in study.py joins its summary, question, people and places."""
