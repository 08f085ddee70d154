"""Property tests are seeded and quick. With NCS_JAX_LONG=1 they are random, and try forty times as many examples."""

import os

from hypothesis import HealthCheck, settings

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck), "print_blob": True}
settings.register_profile("quick", max_examples=20, derandomize=True, **_COMMON)
settings.register_profile("long", max_examples=800, derandomize=False, **_COMMON)
settings.load_profile("long" if os.environ.get("NCS_JAX_LONG") == "1" else "quick")
