"""The limits on input and on cost, each defined once. docs/limits.md lists them for users.

Input past one is refused before the work starts. Constants that only tune a method stay beside that method.
"""

# Dense matrices and planning

MAX_DENSE_SITES = 13
"""The largest system for which an N×N matrix is ever made. A complex one is then 1 GiB."""
MAX_DENSE_LEVELS = 2**MAX_DENSE_SITES
"""The same for the dimension of a sector, on any number of sites."""
MAX_ENTRIES = 2**27
"""The most complex numbers in an array that a measurement or a pool of levels needs, which is 2 GB."""
MAX_MODEL_SITES = 10_000
MIN_EPSILON = 1e-10
MAX_NORM_EXPONENT = 1e7
"""The largest β(‖H0‖ + ‖H1‖). Past it, the number of rounds alone has millions of digits."""
MAX_SERIES_DEGREE = 5_000
"""The highest degree for which coefficients and angles are worked out."""
MAX_GATE_TERMS = 5_000
"""Pauli terms in a Hamiltonian that evolves by gates."""
MAX_CONJUGATED_TERMS = 20_000
"""Pauli terms in 𝒰H0𝒰†, for the local bound on the cutoff."""
MAX_SYNTHESISED_QUBITS = 8
"""A matrix on n qubits takes about 4^n/2 CNOTs."""
MAX_BLOCK_CNOTS = 200_000
"""The longest block that is built just to be costed. That takes a few seconds."""
MAX_LAYERED_CNOTS = 3_000_000
MAX_ROUTED_CNOTS = 100_000

# Sectors

MAX_SECTOR_SITES = 1_000
MAX_SECTOR_NODES = 4_096
"""The partial sums of the constraints at one site. Two spins, half filled on 200 wires, have 2,601."""
MAX_SECTOR_RUN_WIRES = 8
"""Past 13 sites, 𝒰 must be back in the sector after each run of gates on so many wires."""
MAX_QUDIT_LEVELS = 16

# Running

MAX_QUERIES = 10**7
"""The most queries that are ever run, on any device."""
MAX_SHOTS = 10**7
"""For each basis. It limits the levels that are drawn too, since each shot may have its own."""
MAX_VECTOR_WIRES = 28
"""The most wires of a simulated state vector, which is then 4 GB. A density matrix has half as many."""
MAX_TAPE_GATES = 3_000_000
"""The longest tape that a plan is expanded into."""
MAX_MULTIPLICATIONS = 2 * 10**12
"""The most work that exact evolution may ask of a simulator that applies it query by query."""
MAX_SCHEME_SITES = {"two-copy": 12, "two-time": 8, "rejection": 6}
MAX_RAMP_STEPS = 10_000
MAX_RAMP_ACTION = 1e5
"""T‖H‖, for a ramp as a matrix."""
MAX_TIMES = 100_000
"""It limits the frequencies of a spectrum too."""
MAX_PHASE = 1e9
"""The most for a time times the norm of H1. Rounding then moves a phase by 1e-7."""
MAX_HADAMARD_TESTS = 2_000
MAX_TOMOGRAPHY_WIRES = 3
"""Tomography runs 3^k bases."""
MAX_SQUARED_TERMS = 300
"""Terms of H1, where those of H1² are measured."""
MAX_RESPONSE_STEPS = 4_000
"""The most times in each direction, for a gradient or another integral of a correlation. The fit of a
gradient's weights then takes 0.5 GB."""
MAX_SWEEP_POINTS = 100_000

# Tensor networks

MAX_NETWORK_SITES = 1_000
MAX_NETWORK_TERMS = 20_000
MAX_NETWORK_MATRIX_SITES = 8
MAX_NETWORK_GATE_WIRES = 10
MAX_LOCAL_EXPONENT = 1_000
"""The most for β times the strength of the terms on one site, which sets the steps of imaginary time."""
MAX_ORDERS = 1_000
MAX_NETWORK_DEGREE = 256
"""The highest degree of a series whose 2J + 1 powers of U are held at once."""
MAX_NETWORK_ANCILLAS = 8
MAX_NETWORK_GATES = 200_000
"""The most gates in a block that has no structure to use, as under qubitization."""

# Random vectors and clusters

MAX_STOCHASTIC_SITES = 22
"""A complex vector is then 64 MiB, and a plan holds some tens of them at once."""
MAX_SPARSE_ENTRIES = 2**29
"""The entries of a Hamiltonian's sparse matrix, which is then 6 GiB if it is real."""
MAX_RANDOM_VECTORS = 4_096
MAX_CHEBYSHEV_REACH = 5_000
"""The most for β‖H‖, as whose square root the degree of a series grows."""
MAX_VECTOR_PASSES = 2**28
"""For a run on random vectors: the Trotter steps of a block times the levels. It is then about half an
hour."""
MAX_REDUCED_VECTOR_WIRES = 10
"""The most wires of a reduced state from random vectors, whose scatter takes sixteen such matrices."""
MAX_CLUSTER_SITES = 12
"""Diagonalising one such cluster takes about ten seconds."""
MAX_CLUSTERS = 60_000
"""The clusters of one level of the expansion, equal ones included."""
MAX_CLUSTER_GRAPH_SITES = 2_500

# Direct compilation

MAX_BOND_QUBITS = 4
"""The qubits that carry a bond, of which a window has two more. Each further one makes a step of the fit
tens of times dearer."""

# Training

MAX_LAYERS = 200
MAX_DENSE_ANSATZ_SITES = 6
MAX_RAMP_TERMS = 400
MAX_RAMP_TERM_SITES = 6
MAX_RENYI_GATE_WIRES = 4
MAX_OPEN_SITES = 9
"""The most sites that the Rényi loss may hold open. Each further one costs four times as much."""
MAX_TRAINED_OPERATOR_BOND = 12
"""Gates are trained by tensor networks only if H1 itself has a bond dimension this small, as a lattice ten
sites wide does. A molecule's is several times larger."""

# Files

MAX_TEXT_BYTES = 256 * 2**20
MAX_FILE_TERMS = 2_000_000
MAX_WIRE_NUMBER = 999_999
MAX_NESTING = 32
MAX_MODES = 256
MAX_PRODUCTS = 4_000_000
"""The most Pauli words before like ones are added. A product of k ladder operators gives 2^k."""
MAX_ORBITALS = MAX_MODES // 2
MAX_INTEGRALS = 400_000
"""Those that are not zero, each counted in all its places by symmetry."""
MAX_DENSE_ORBITALS = 64
"""MolecularData holds all n⁴ two-electron integrals, which are 128 MiB at this size."""
MAX_ARCHIVE_MEMBERS = 10_000
MAX_MEMBER_BYTES = 2 * 2**30
"""Unpacked. It leaves room for a dense matrix of `MAX_DENSE_SITES`."""
MAX_WORKBOOK_BYTES = 64 * 2**20
MAX_CELLS = 5_000_000
"""Empty rows, and empty cells before the last of a row, count too."""
MAX_JSON_BYTES = 2**32
MAX_PROFILE_BYTES = 2**16
