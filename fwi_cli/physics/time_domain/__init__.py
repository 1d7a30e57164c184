"""The one driver of every wave equation that runs in time: shots, sampling, checkpoints and the hybrid transform."""
