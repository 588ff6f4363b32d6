"""Handle the scenarios of a sweep: their shape, their names, and loops over them."""
