"""Draw the figures of `fastunli.plot`, from results that are already computed."""
