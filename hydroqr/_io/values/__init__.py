"""What is done to values alike in records and archives: codes for no data, totals, units and chunks."""
