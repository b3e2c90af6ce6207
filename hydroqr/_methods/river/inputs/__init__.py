"""What stands between the data and the forecaster: ratings, screening, and stand-ins for what is missing."""
