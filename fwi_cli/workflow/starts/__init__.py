"""Starting models that are made from the waveforms."""
