"""From a sheet of text to the table that it means."""
