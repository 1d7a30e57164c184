"""Travel times, and starting models made from the data."""
