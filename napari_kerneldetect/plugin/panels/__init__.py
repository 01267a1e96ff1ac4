"""The panels, one to a file. napari loads them by the names in its manifest."""
