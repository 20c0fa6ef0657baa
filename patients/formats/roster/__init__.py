"""This package reads a roster, a clinic's list of patients, from delimited text or a workbook."""
