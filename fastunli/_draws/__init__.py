"""Read, store, summarise and check draws. Nothing here knows of a decision's methods."""
