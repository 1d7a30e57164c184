"""Wave-equation solvers, one folder each, behind `protocol.Solver`."""
