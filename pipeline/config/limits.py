"""The largest problem that a config may state. docs/config.md lists these."""

FORMAT = 1
FILE_BYTES = 1_000_000
FREQUENCY = (1e3, 1e15)  # Hz
PERIOD_WAVELENGTHS = (1e-4, 100.0)
LENGTH_WAVELENGTHS = 1e6  # any other length
SLAB_WAVELENGTHS = 1e4
SHEETS = 8
SLABS = 32
STOCK_SIZES = 100
PERMITTIVITY = 1e5
LOSS_TANGENT = 1e3
ADMITTANCE = 1e6  # S
HARMONICS = 64  # searched for
COEFFICIENT_INDEX = 200  # given
STEPS = 2000
SUBCELLS = 400
TARGETS = 500
PORTS = 20
INCIDENCES = 2000
SWEEP_POINTS = 1001
TOLERANCE_SAMPLES = 10_000
TEXT_CHARACTERS = 200
ANGLE = 89.9999  # degrees from the normal; nearer to 90 a wave grazes and carries no power in
SMALLEST_LENGTH = 1e-15  # m
SHEET_RESISTANCE = 1e9  # ohms per square
RELATIVE_TOLERANCE = 0.2  # one standard deviation of permittivity or thickness
