"""Broadcasting, validation, threads and containers, written once for every formula."""
