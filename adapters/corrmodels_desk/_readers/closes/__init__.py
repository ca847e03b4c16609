"""The layouts in which closes are saved, each read into the same cells."""
