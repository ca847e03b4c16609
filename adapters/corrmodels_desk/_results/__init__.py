"""Results of a book: as one Dataset, as a table, and in files."""
