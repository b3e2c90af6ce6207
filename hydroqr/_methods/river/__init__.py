"""The river forecaster: the default method with `History` among its terms."""
