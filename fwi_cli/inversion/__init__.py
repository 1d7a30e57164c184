"""Misfits, regularisers, preconditioners, optimisers and the loop over stages."""
