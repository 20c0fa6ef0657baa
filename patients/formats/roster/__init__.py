"""A clinic's list of patients, from delimited text or a workbook."""
