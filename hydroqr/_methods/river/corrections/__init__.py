"""What acts on the regression's quantiles, and how each correction is fitted. `basic` says what a correction is."""
