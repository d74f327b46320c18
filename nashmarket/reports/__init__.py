"""A result for people: the outcome in words, the report, the workbook and the letters."""
