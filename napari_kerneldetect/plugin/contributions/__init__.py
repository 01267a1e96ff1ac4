"""The reader, writers, samples and demo. napari loads them by the names in its manifest."""
