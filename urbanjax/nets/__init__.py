"""Networks and layers. Pictures are NHWC in [-1, 1]."""
