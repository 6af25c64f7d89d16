"""From a file's bytes to a table of dates and numbers, one stage to a file."""
