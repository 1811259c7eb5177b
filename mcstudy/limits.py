"""The sizes past which input is refused. docs/large-sweeps.md lists them."""

DESIGN_BYTES = 1_000_000
CELLS = 100_000
METHODS = 1_000
CASES = 1_000_000  # cells times methods
ALPHAS = 20
REPLICATIONS = 1_000_000_000
N = 1_000_000
K = 10_000_000
S = 10_000
B = 1_000_000
CLASSES = 1_000
REPLICATE_BYTES = 1_000_000_000  # the data of one replicate, which a job cannot split
DATA_FILE_BYTES = 1_000_000_000
