"""Runs the statistics of a job.

`estimate` foresees each region pair's memory and time, `budget` chooses the workers and batches that fit, and
`plan` lists the passes over the data. Python runs those `in_process`; Nipype runs them as `stages`.
"""
