"""Circuits on numbered qubits: snapshots of users' operators, and exact synthesis into CNOTs."""
