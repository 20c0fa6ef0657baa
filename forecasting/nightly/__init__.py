"""This package runs the night: the daily work that forecasts and flags every patient.

A `Run` is one night, split into chunks. A chunk is one job for one range of patients. `schedule`
says which night is due, `plan` creates its chunks, and `worker` claims, computes and commits them.
Celery hands the chunks to workers (`forecasting.tasks`), or without a broker `embedded` does.
"""
