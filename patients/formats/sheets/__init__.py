"""This package reads delimited text and workbooks as records of cells, whatever those mean."""
