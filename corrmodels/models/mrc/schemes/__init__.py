"""How MRC is stepped."""
