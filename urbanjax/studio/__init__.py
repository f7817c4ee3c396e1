"""FrankenGAN's interactive system in a browser. It only calls the library; see docs/studio.md."""
