"""A whole forecasting service in one YAML file: its sources, its models and its store of forecasts."""
