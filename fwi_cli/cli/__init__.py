"""Options, progress and messages. Commands import the numerics late, so that `fwi --help` is quick."""
