"""Video files, through PyAV. They are read and written a frame at a time."""
