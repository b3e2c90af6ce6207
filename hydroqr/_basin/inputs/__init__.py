"""From the sources of a basin to what each gauge's model reads."""
