"""The detectors that share a model's budget: a folder for each."""
