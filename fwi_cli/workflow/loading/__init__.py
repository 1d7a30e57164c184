"""From the experiment file to checked objects: an `Experiment`."""
