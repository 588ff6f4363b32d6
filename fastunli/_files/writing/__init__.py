"""Write tables, whole or not at all."""
