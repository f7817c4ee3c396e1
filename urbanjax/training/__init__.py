"""The one training loop, with its configs, devices, checkpoints, logs and scores."""
