"""The reports, made from saved outputs alone.

`saved/` reads a result folder, and `anonymous.py` takes its IDs and paths out. From that, `text/` makes
sentences and tables, and `figures/` draws, with the geometry of `shapes/`. `group/` and `participant/` put
their pages together, and `pages.py` fills the `templates/`. `words.py` and `directions.py` have the phrases
that all of them share.
"""
