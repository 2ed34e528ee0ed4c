"""Reading the tables that people made, and writing our own."""
