"""`stopbox quote`: a request or a book, from a file, valued in this process."""
