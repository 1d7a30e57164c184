"""Shots and frequencies on a Dask cluster. Only this package imports Dask."""

from fwi_cli.compute.cluster.client import Cluster

__all__ = ["Cluster"]
