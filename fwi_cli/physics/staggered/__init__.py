"""Elastic, acoustic and SH waves in 2D and 3D, on a staggered grid.

Fields form two families. The *first* (velocity, or pressure) lives at whole steps, and is what most stations drive and
record; the *second* (stress, or velocity) lives between them. The scheme is symmetric once each equation is multiplied
by the product of the layers' s, so the adjoint is the same scheme's wave from the receivers, times that product.
"""
