"""From the participants table and the model's options to a design matrix."""
