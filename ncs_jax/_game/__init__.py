"""Fixed points over integers. Nothing here knows of floats, plants or JAX."""
