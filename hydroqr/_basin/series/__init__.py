"""One gauge's series and archives on the time axis of a basin."""
