"""Running a plan that resets its qubits and uses them again.

    exact        its state, noise and mitigation, site by site on this package's own simulator
    shots        its shots, from that or from a device that resets and measures in the middle of a circuit
    running      which of them a run takes
    budget       the number of CNOTs that leaves the least error under a given noise

`noise_of_device` turns the error rates that a backend states into a noise model for that choice.
"""
