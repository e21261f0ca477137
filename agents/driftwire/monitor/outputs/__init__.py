"""Models whose prediction is several things at once. Each output gets the detectors of a model of its own."""
