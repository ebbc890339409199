"""The largest inputs that are accepted. Anything past them is refused before it is read or built."""

STUDY_BYTES = 5_000_000
NESTING = 30
STUDY_NODES = 1_000_000
TABLE_BYTES = 200_000_000
UNPACKED_BYTES = 1_000_000_000
TABLE_CELLS = 50_000_000
STEPS = 500_000
STEPS_TIMES_SCENARIOS = 30_000_000
VEHICLES = 2_000
FRONT_POINTS = 1_000
LARGEST_NUMBER = 1e12
YEARS, BUILD_YEARS = 100, 40
CASES = 2_000  # Futures times listed years.
CATALOGUE_MODELS, CATALOGUE_UNITS = 200, 100
SESSIONS = 200_000  # Rows of a table, and sessions on a horizon.
