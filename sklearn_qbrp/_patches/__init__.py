"""What stands behind ``sklearn_qbrp.patches``.

Here every image is a *volume* (channels, planes, rows, columns), a position has three
coordinates, and groups are (groups, channels, pixels, patches).
"""
