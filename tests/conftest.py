import os

from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
# Each core runs its own tests, and the reference's matrices are too small to gain from threads.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
