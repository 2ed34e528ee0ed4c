"""Stored series, as a cohort. The modules run in this order:

1. `settle_options` completes the command's options from the series that are stored.
2. `check_dataset` compares the stored runs with the dataset as it is today.
3. `gather_runs` finds the finished runs of the people who are wanted.
4. `check_alike` refuses series that were made in different ways, and copies.
5. `choose_people` applies the table, and the limits on time, motion and coverage.
6. `quality` measures the motion and the amount of data of those who stay.
7. `cohort` runs steps 2 to 6, and makes the `SeriesCohort`.
8. `joined` reads a person's series when the statistics ask for them.
"""
