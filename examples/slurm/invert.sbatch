#!/bin/bash
#SBATCH --job-name=fwi --time=04:00:00
# Submit it from this folder, with fwi-cli's environment active:  sbatch invert.sbatch survey.toml
export WORKER_JOBS=${WORKER_JOBS:-8} DASK_CONFIG=$PWD
exec python invert.py "$@"
