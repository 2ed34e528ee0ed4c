"""The search from the series alone, in which nothing has the size nodes × nodes.

For standardised series, a block's mean correlation is the product of its two sub-areas' mean series.
"""
