"""From the file to a frozen `Experiment` of plain values."""
