"""What is done to a record before the river forecaster reads it: stage is rated, and inputs are screened."""
