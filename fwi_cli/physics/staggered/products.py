"""Sums over whole fields. Sizes are whole numbers of vectors."""

from fwi_cli.compute.jit import Array, kernel
from fwi_cli.compute.simd import flush_denormals, load, pointer, restore_denormals, store, width, zeros

BLOCK = 1024  # elements: as many of each field stay in cache


@kernel
def accumulate(sums: Array, weights: Array, field: Array) -> None:
    """Add `field` [size] times each of `weights` to `sums` [weight, size]."""
    mode = flush_denormals()
    values, size = pointer(field, 0), len(field)
    for i in range(0, size, width(values)):
        value = load(values, i)
        for k in range(len(weights)):
            total = pointer(sums, k * size)
            store(total, i, load(total, i) + weights[k] * value)
    restore_denormals(mode)


@kernel
def correlate(images: Array, a: Array, b: Array, sign: int, normals: int) -> None:
    """Add `sign` times the products of two states [field, size] to `images`, an image a coefficient.

    Elastic states have that many `normals`, the normal stresses, which follow as many velocities. They give two
    images: that of their means, and that of what is left.
    """
    mode = flush_denormals()
    fields, size = a.shape
    lanes = width(pointer(a, 0))
    for field in range(fields):
        if not normals <= field < 2 * normals:
            image = pointer(images, (field + 2 - normals if 0 < normals < field else field) * size)
            left, right = pointer(a, field * size), pointer(b, field * size)
            for i in range(0, size, lanes):
                store(image, i, load(image, i) + sign * (load(left, i) * load(right, i)))
    image, left, right = pointer(images, normals * size), pointer(a, normals * size), pointer(b, normals * size)
    for i in range(0, size if normals else 0, lanes):
        left_mean = right_mean = rest = zeros(image)
        for k in range(normals):
            left_mean += (1 / normals) * load(left, k * size + i)
            right_mean += (1 / normals) * load(right, k * size + i)
        for k in range(normals):
            rest += (load(left, k * size + i) - left_mean) * (load(right, k * size + i) - right_mean)
        store(image, i, load(image, i) + sign * (left_mean * right_mean))
        store(image, size + i, load(image, size + i) + sign * rest)
    restore_denormals(mode)


@kernel
def add_products(images: Array, a: Array, b: Array, sign: int, table: Array) -> None:
    """For each row of the `table`: add to an image `sign` times a field of `a` times one of `b`."""
    mode = flush_denormals()
    size, lanes = a.shape[1], width(pointer(a, 0))
    for first in range(0, size, BLOCK):
        for row in range(len(table)):
            image = pointer(images, table[row, 0] * size)
            left, right = pointer(a, table[row, 1] * size), pointer(b, table[row, 2] * size)
            for i in range(first, min(first + BLOCK, size), lanes):
                store(image, i, load(image, i) + sign * (load(left, i) * load(right, i)))
    restore_denormals(mode)
