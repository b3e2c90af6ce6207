"""A forecasting service without its command line: the inputs of a run, and the files that it leaves."""
