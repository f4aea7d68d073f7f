"""The ways to carry out U = e^{iλW}, with W = H1⊗1 − 1⊗H0*, on the system qubits and then the copy."""
