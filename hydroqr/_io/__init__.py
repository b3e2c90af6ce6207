"""Reading gauge records: files, curves, units and the catalog."""
