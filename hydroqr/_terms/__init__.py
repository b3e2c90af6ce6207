"""Terms: what a forecast may look at, cut from one gauge's record."""
