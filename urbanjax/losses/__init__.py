"""Losses, as pure functions. Pictures are NHWC in [-1, 1]."""
