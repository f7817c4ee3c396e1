"""TFDS builders and Grain pipelines. Nothing here needs TensorFlow."""
