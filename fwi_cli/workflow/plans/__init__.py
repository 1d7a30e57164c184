"""How an experiment runs: its stages, meshes and solvers. Each domain has a `Plan`."""
