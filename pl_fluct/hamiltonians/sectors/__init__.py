"""Sectors: sets of computational basis states to which a thermal state is restricted.

If the projector Π on such a set commutes with H0, H1 and 𝒰, the whole algorithm holds within its range. It
starts from Π·e^{−βH0/2}, and ends in ρ1 = Π·e^{−βH1}/tr(Π·e^{−βH1}).

    sector       `Sector`, as a user names one
    qudits       sites of more than two levels, whose unused levels a sector leaves out
    subspace     a sector on numbered sites, as the rest of the package holds it
    automaton    its states as paths, which counts, weighs and draws them at any size
    leaks        whether an operator keeps it
    listed       matrices between states that are listed one by one
    hints        Hamiltonians that look as if they were meant to have a sector
"""
