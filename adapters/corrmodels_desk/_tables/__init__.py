"""The one table reader: from bytes to cells, and from cells to named columns of numbers and dates."""
