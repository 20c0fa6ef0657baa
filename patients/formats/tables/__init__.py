"""This package reads readings from sheets, by what their columns mean. Start at `table`.

A "wide" table has a column for each measure. A "long" one has one value a row, beside the name of
its measure. A column's "place" is its index, and its "role" is what it holds.
"""
