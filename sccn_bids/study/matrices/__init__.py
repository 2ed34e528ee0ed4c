"""Ready connectivity matrices, as a cohort. The modules run in this order:

1. `find_files` turns --matrices, --coords and --adjacency into files.
2. `match_people` says whose each matrix is.
3. `read_nodes` says what the rows and columns are, with `read_coordinates` and `read_region_images`.
4. `read_values` goes through everyone's matrices. For each, `match_headers` puts the nodes in order,
   `correlate_series` turns series into a matrix, `stack` stores it, and `check_values` finds what is no data.
5. `cohort` runs these steps, leaves out the people who lack data, and makes the `MatrixCohort`.
"""
