"""Training 𝒰: ansätze, losses and the loop. No other part of the package imports torch."""
