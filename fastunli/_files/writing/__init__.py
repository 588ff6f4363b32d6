"""Tables out, written whole or not at all."""
