"""Stage-discharge ratings: the curve, how one is learned, and how a forecast of flow becomes one of stage."""
