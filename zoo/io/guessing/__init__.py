"""From the names, titles and sizes of a file's columns to the series that they hold."""
