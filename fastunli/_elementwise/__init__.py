"""Broadcasting, checks, threads and containers, written once for every formula."""
