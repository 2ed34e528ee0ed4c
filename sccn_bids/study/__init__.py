"""One group analysis: who is in and why, its design, its cohort of series or matrices, and its folder."""
