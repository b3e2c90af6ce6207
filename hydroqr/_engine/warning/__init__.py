"""What a duty forecaster needs of a forecast: warning levels, the chances of passing them, and what to allow for."""
