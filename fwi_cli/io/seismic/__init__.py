"""SEG-Y, SU and SEG-2. They need the `field` extra."""
