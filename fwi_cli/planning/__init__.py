"""From an experiment to frozen, fully resolved stages; and their solvers, objectives and cost."""
