"""Grids, models and their builders."""
