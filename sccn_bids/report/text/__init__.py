"""The sentences and tables that a `SavedStudy` gives. Nothing here draws."""
