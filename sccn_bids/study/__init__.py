"""One group analysis: who is in and why, its design, its cohort of series or matrices, and its folder.

Each kind of input only says what data its people have. `roster` keeps the list of those who are in,
`coverage` has the rules on nodes, and `inputs` joins the resulting `Cohort` to its design.
"""
