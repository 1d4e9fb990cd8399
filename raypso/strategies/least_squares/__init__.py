"""`auto` for a fit: Levenberg-Marquardt descents from many starts, beside the global searches."""
