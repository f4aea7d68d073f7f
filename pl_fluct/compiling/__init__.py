"""The thermofield double as a circuit with no ancilla. docs/direct.md describes the method.

reference    the state to compile, and the certificate of the finished gates
arms         its matrix product, cut to bonds of a few qubits and laid out from the middle
repeats      the stretches of that product which one fit can serve
blueprint    the windows, before they have gates
on_a_line    where the windows lie, if they reuse the qubits of a line
couplers     the two-qubit gates of a window
window       the circuit of one site, with its error and its derivatives
descent      the best angles for given gates
moves        one gate more, or fewer
search       the fewest gates for one window
assembly     all the windows, with the error and the effort shared among them
mending      a few more gates in a finished circuit
journal      the windows that are done, for a checkpoint
compiler     from a Hamiltonian to a certified circuit, or a refusal
"""
