"""Turns an experiment into objects, and runs each command's steps."""
