"""Fitted models: their files, predictions and test metrics."""
