# One worker's job. https://jobqueue.dask.org lists the other keys, such as `interface` for a private network.
jobqueue:
  slurm:
    queue: compute
    cores: 16
    processes: 1
    memory: 60GB
    walltime: "04:00:00"
