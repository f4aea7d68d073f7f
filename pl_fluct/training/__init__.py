"""Training 𝒰: the families in `ansatze`, what is lowered in `objectives`, and the one `loop` that lowers it.

torch is imported here, by `starts` and by `differentiable`, and otherwise only through those three. The
`result` modules here and in `starts` do without it, so that reading a saved file does not load it.
"""
